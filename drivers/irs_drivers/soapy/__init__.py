"""USRPs, LimeSDRs, bladeRFs, HackRFs and others, through the C interface of SoapySDR 0.8."""
