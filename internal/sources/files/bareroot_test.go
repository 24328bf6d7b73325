package files_test

import (
	"crypto/ed25519"
	"crypto/x509"
	"crypto/x509/pkix"
	"math/big"
	"os"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/sources/files"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// A root without basicConstraints can be an issuer, so flags and the config must be able to name it.
func TestReadIssuerTakesARootWithoutConstraints(t *testing.T) {
	public, key, err := ed25519.GenerateKey(nil)
	st.Check(t, err)
	root := &x509.Certificate{SerialNumber: big.NewInt(1), Subject: pkix.Name{CommonName: "Root"}, KeyUsage: x509.KeyUsageCertSign | x509.KeyUsageCRLSign}
	path := filepath.Join(t.TempDir(), "root.der")
	st.Check(t, os.WriteFile(path, st.Must(x509.CreateCertificate(nil, root, root, public, key))(t), 0o644))
	want := formats.Issuer(formats.Sum(st.Must(x509.MarshalPKIXPublicKey(public))(t)))
	if got := st.Must(files.ReadIssuer(t.Context(), path))(t); got != want {
		t.Errorf("got the issuer %s, want %s", got, want)
	}
}
