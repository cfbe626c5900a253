from irs_testbed.cli import main

main(prog_name="irs-testbed")
