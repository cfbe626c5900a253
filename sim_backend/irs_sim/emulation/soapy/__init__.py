"""A radio behind the real libSoapySDR: a small C++ module passes each call on to an emulator here."""
