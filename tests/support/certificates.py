from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa


def make_certificate(folder, name):
    """Writes NAME.pem and NAME-key.pem, self-signed for the application urn:test:NAME."""
    key, now = rsa.generate_private_key(65537, 2048), datetime.now(UTC)
    subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
    names = [x509.UniformResourceIdentifier(f"urn:test:{name}"), x509.DNSName("localhost")]
    purposes = [x509.ExtendedKeyUsageOID.CLIENT_AUTH, x509.ExtendedKeyUsageOID.SERVER_AUTH]
    certificate = (
        x509.CertificateBuilder(subject, subject, key.public_key(), 1, now - timedelta(1), now + timedelta(30))
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.KeyUsage(True, True, True, True, False, True, False, False, False), critical=True)
        .add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        .sign(key, hashes.SHA256())
    )
    pem = serialization.Encoding.PEM
    (folder / f"{name}.pem").write_bytes(certificate.public_bytes(pem))
    (folder / f"{name}-key.pem").write_bytes(
        key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    )


def make_trust(folder):
    """Certificates for a server, a client and a stranger, and a login. Returns a device's security table."""
    for name in ("server", "client", "stranger"):
        make_certificate(folder, name)
    (folder / "login.toml").write_text('user = "ems"\npassword = "s3cret"\n')
    (folder / "wrong-login.toml").write_text('user = "ems"\npassword = "guess"\n')
    files = {"server_certificate": "server.pem", "certificate": "client.pem", "private_key": "client-key.pem"}
    return files | {"credentials": "login.toml"}
