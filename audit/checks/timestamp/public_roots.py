"""The anchors that `--public-roots` trusts, by the SHA-256 of their certificates.

No certificate is kept here. Each comes from the stamp, from `--untrusted` or from certifi. Where neither an
authority's stamps nor certifi hold its root, the highest certificate that its stamps do hold is pinned too.
"""

FREETSA_ROOT_SHA256 = "a6379e7cecc05faa3cbf076013d745e327bbbaa38c0b9af22469d4701d18aabc"

PUBLIC_ROOTS = {
    FREETSA_ROOT_SHA256: "www.freetsa.org",
    "552f7bdcf1a7af9e6ce672017f4f12abf77240c78e761ac203d1d9d20ac89988": "DigiCert Trusted Root G4",
    "e793c9b02fd8aa13e21c31228accb08119643b749c898964b1746d46c3d4cbd2": (
        "USERTrust RSA Certification Authority"
    ),
    "f871f8976b4068d700d5f281084b4a29eaf4b8f35743330ba062fab46f58c2ed": (
        "Sectigo Qualified Time Stamping Root R45"
    ),
    "cd0a3e00a1bdae3a159fa9e3d70f8e664f560fdce16357cbe440ed0b0d88244f": (
        "Sectigo Qualified Time Stamping CA R35"
    ),
    "2cabeafe37d06ca22aba7391c0033d25982952c453647349763a3ab5ad6ccf69": "GlobalSign Root CA - R6",
    "5d56499be4d2e08bcfcad08a3e38723d50503bde706948e42f55603019e528ae": "IdenTrust Commercial Root CA 1",
    "91e2f5788d5810eba7ba58737de1548a8ecacd014598bc0b143e041b17052552": "T-TeleSec GlobalRoot Class 2",
    "4d24807b9cad5110f40ed79d934346d7c9b0290431dc9b11a40bbb86fcf2aef6": "D-TRUST Root CA 1 2017",
    "36e731cfa9bfd69dafb643809f6dec500902f7197daeaad86ea0159a2268a2b8": (
        "Microsoft Public RSA Timestamping CA 2020"
    ),
    "2aca8fea5d3ce48b01cc77076293c280e6c23ffe44034757ee7833ca9f45d633": "sigstore-tsa-selfsigned",
    "85f927bc07ab62cac3b44356c10efc81b2c6883fda7ab9e6d870d9d13acd05b7": "sigstore-tsa",
}
