import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';

/** A certificate that signs itself, for `names` such as `IP:127.0.0.1`. */
export function makeCertificate(folder: string, names: string) {
  const [certFile, keyFile] = [join(folder, 'cert.pem'), join(folder, 'key.pem')];
  const key = ['-newkey', 'rsa:2048', '-nodes', '-keyout', keyFile];
  const subject = ['-subj', '/CN=test', '-addext', `subjectAltName=${names}`];
  execFileSync('openssl', ['req', '-x509', '-days', '2', '-out', certFile, ...key, ...subject], {
    stdio: 'pipe',
  });
  return { certFile, keyFile, ca: readFileSync(certFile, 'utf8') };
}
