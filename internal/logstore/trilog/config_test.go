package trilog_test

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/pem"
	"net"
	"os"
	"path/filepath"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"

	"github.com/limelite-pki/limelite/internal/logstore/trilog"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
	tt "github.com/limelite-pki/limelite/internal/testing/trilogtest"
)

func TestCheck(t *testing.T) {
	t.Parallel()
	for _, address := range []string{"127.0.0.1:1", "[::1]:1", "localhost:1"} {
		st.Check(t, trilog.Config{Address: address}.Check())
	}
	st.Check(t, trilog.Config{Address: "trillian.example:1", Certificate: "c", Key: "k"}.Check())
	for c, want := range map[trilog.Config]string{
		{}:                                      "not the address",
		{Address: ":1"}:                         "not the address",
		{Address: "https://trillian.example:1"}: "not the address",
		{Address: "192.0.2.1:1"}:                "needs a certificate",
		{Address: "localhost.example:1", CA: "c"}: "needs a certificate",
		{Address: "localhost:1", Key: "k"}:        "go together",
		{Address: "localhost:1", Tree: -1}:        "above zero",
	} {
		st.WantError(t, c.Check(), want)
	}
}

// selfSigned returns a file with a certificate for loopback and its key.
func selfSigned(t *testing.T) (string, tls.Certificate) {
	public, key, err := ed25519.GenerateKey(rand.Reader)
	st.Check(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	der := st.Must(x509.CreateCertificate(rand.Reader, template, template, public, key))(t)
	data := append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: st.Must(x509.MarshalPKCS8PrivateKey(key))(t)})...)
	path := filepath.Join(t.TempDir(), "pair.pem")
	st.Check(t, os.WriteFile(path, data, 0o600))
	return path, st.Must(tls.X509KeyPair(data, data))(t)
}

func TestTLS(t *testing.T) {
	t.Parallel()
	serverFile, serverPair := selfSigned(t)
	clientFile, clientPair := selfSigned(t)
	stranger, _ := selfSigned(t)
	clients := x509.NewCertPool()
	clients.AddCert(clientPair.Leaf)
	server := tt.NewServer(t, grpc.Creds(credentials.NewTLS(&tls.Config{
		Certificates: []tls.Certificate{serverPair}, ClientCAs: clients, ClientAuth: tls.RequireAndVerifyClientCert,
	})))
	s := tt.NewSite(t, server.Address, tt.NewKey(t))
	use := func(ca, pair string) error {
		s.Config.CA, s.Config.Certificate, s.Config.Key = ca, pair, pair
		_, err := s.MoveIn(t.Context(), s.Config, false, s.Record)
		return err
	}
	for _, bad := range [][2]string{{"", ""}, {serverFile, ""}, {serverFile, stranger}, {stranger, clientFile}} {
		st.WantError(t, use(bad[0], bad[1]), "Unavailable")
	}
	st.WantError(t, use(filepath.Join(s.Dir, "checkpoint"), clientFile), "holds no certificate")
	st.Check(t, use(serverFile, clientFile))
	st.Check(t, s.Append(0, []byte("entry")))
}
