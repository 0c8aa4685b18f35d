"""The paper's Table 10: inside each row's text, do the binary, the library and plain Python agree?"""
