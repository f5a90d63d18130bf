"""Filters for the playbook's secrets."""

import hashlib
import re
from base64 import b64encode

ITERATIONS = 101
"""As `mosquitto_passwd` of Mosquitto 2.0."""
SALT_BYTES = 12


def mosquitto_hash(password, seed):
    """Salted from `seed` and not at random, so that a second run changes nothing."""
    salt = hashlib.sha256(seed.encode()).digest()[:SALT_BYTES]
    key = hashlib.pbkdf2_hmac("sha512", str(password).encode(), salt, ITERATIONS)
    return f"$7${ITERATIONS}${b64encode(salt).decode()}${b64encode(key).decode()}"


def unfit_secrets(secrets):
    """The names of those that are short, or would need quoting in a file that holds them."""
    return [
        name for name, secret in secrets.items() if not re.fullmatch(r"[\w+/=.-]{16,}", str(secret))
    ]


class FilterModule:
    def filters(self):
        return {"mosquitto_hash": mosquitto_hash, "unfit_secrets": unfit_secrets}
