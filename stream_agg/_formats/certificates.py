"""Why a server's certificate was refused, in words that say what to do."""

import ssl

_AUTHORITY = (
    "issue the authority's again from the same key, with keyUsage=critical,keyCertSign,cRLSign "
    "and basicConstraints=critical,CA:TRUE"
)
# By OpenSSL's codes for what only its strict mode refuses, which Python turns on from 3.13.
_CURES = {
    85: "issue the server's again, with authorityKeyIdentifier=keyid",
    **dict.fromkeys((86, 89, 92), _AUTHORITY),
}


def certificate_problem(error: ssl.SSLCertVerificationError) -> str:
    problem = str(getattr(error, "verify_message", error))
    if cure := _CURES.get(getattr(error, "verify_code", 0)):
        return f"{problem}. Python 3.13 and later refuse such a certificate: {cure}"
    return problem
