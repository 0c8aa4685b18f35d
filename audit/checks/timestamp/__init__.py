"""Did this document exist by then? RFC 3161 stamps, verified offline and created.

`rfc3161ng` only builds the request: its verifier checks no chain, and crashes on ECDSA, which FreeTSA signs
with. Nor will `openssl ts -verify` do: it validates the chain at today's date, and 3.0 rejects RSA-PSS.
"""
