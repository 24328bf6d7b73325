//go:build integration

package integration_test

import (
	"strings"
	"testing"

	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

const opensslConfig = `[ca]
default_ca = main
[main]
database = pki/index.txt
new_certs_dir = issued
serial = serial
certificate = pki/ca.pem
private_key = pki/ca.key
default_md = sha256
default_days = 30
default_crl_days = 7
unique_subject = no
policy = names
[names]
commonName = supplied
`

// TestOpenSSL publishes a CA that openssl runs, from its index.txt. The serials
// cross 0x80, where DER gains a zero byte that the index does not show.
func TestOpenSSL(t *testing.T) {
	s := newShell(t)
	s.write("ca.cnf", []byte(opensslConfig))
	s.write("pki/index.txt", nil)
	s.run(0, "", `
		mkdir issued; echo 7E > serial
		key='-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes'
		openssl req -x509 $key -keyout pki/ca.key -out pki/ca.pem -subj /CN=CA
		openssl req -new $key -keyout leaf.key -out leaf.csr -subj /CN=host.example
		for i in 1 2 3 4; do openssl ca -batch -config ca.cnf -in leaf.csr; done
		openssl ca -config ca.cnf -revoke issued/80.pem -crl_reason keyCompromise
		openssl ca -config ca.cnf -gencrl -out pki/ca.crl
		limelite init --dir D --origin example.com/revocations`)
	s.run(0, "private key", "limelite publish --dir D pki && limelite update --db DB --policy D/policy D/public")
	s.run(0, "good", "limelite check --db DB issued/7F.pem && limelite check --db DB issued/81.pem")
	s.run(1, "revoked", "limelite check --db DB issued/80.pem")
	s.run(1, "revoked", `
		openssl crl2pkcs7 -nocrl -certfile pki/ca.pem -certfile issued/80.pem -outform DER -out chain.p7b
		limelite check --db DB chain.p7b`)

	s.run(1, "revoked", `
		openssl ca -config ca.cnf -revoke issued/81.pem
		openssl ocsp -index pki/index.txt -CA pki/ca.pem -rsigner pki/ca.pem -rkey pki/ca.key -ndays 1 \
			-issuer pki/ca.pem -cert issued/7E.pem -cert issued/81.pem -noverify -respout response >/dev/null
		limelite publish --dir D response >/dev/null
		limelite update --db DB
		limelite check --db DB issued/81.pem`)
	s.run(0, "clean", "limelite audit --policy D/policy D/public")
	for path := range st.Snapshot(t, s.dir+"/D") {
		if out := s.run(0, "", "cat "+path); strings.Contains(out, "PRIVATE KEY") || strings.Contains(out, "host.example") {
			t.Errorf("%s has a private key or a host name", path)
		}
	}
}
