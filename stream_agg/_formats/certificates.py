"""Why a server's certificate was refused, in words that say what to do."""

import ssl

# OpenSSL's codes for what only its strict mode refuses, which Python turns on from 3.13: basic
# constraints that are not critical, no key identifiers, and an authority with no key usage.
_STRICT_ONLY = (85, 86, 89, 92)


def certificate_problem(error: ssl.SSLCertVerificationError) -> str:
    problem = str(getattr(error, "verify_message", error))
    if getattr(error, "verify_code", None) not in _STRICT_ONLY:
        return problem
    return (
        f"{problem}. Python 3.13 and later refuse such a certificate: issue the authority's again "
        "from the same key, with keyUsage=critical,keyCertSign,cRLSign and "
        "basicConstraints=critical,CA:TRUE"
    )
