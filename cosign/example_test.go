package cosign_test

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/publisher"
)

// This enrols a CA, which then checks a release against its own files and signs it.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	data := filepath.Join(dir, "data")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}
	check(publisher.Init(ctx, data, publisher.InitOptions{Origin: "example.com/revocations", Protect: protect}))
	server := httptest.NewServer(logserver.NewHandler(data, nil))
	defer server.Close()

	// The CA makes a key, and sends the card to the publisher.
	keyPath := filepath.Join(dir, "ca.key")
	card := must(keyfile.Generate(keyPath, keyfile.GenerateOptions{Name: "example-ca", Role: formats.RoleCA, Protect: protect}))
	issuers := []formats.Issuer{sha256.Sum256(readCertificate("ca.pem").RawSubjectPublicKeyInfo)}

	// The publisher enrols it, and proposes a release.
	must(publisher.Enrol(ctx, data, publisher.Enrolment{Card: card, Issuers: issuers}))
	signer, _, err := publisher.ReadKeys(data, protect)
	check(err)
	p := must(publisher.Open(ctx, data, publisher.Options{Signer: signer}))
	defer func() { check(p.Close()) }()
	must(p.Propose(ctx, publisher.Request{Paths: []string{"../testdata/pki"}}))

	// The CA looks at the log once. Run would keep looking.
	policy := must(formats.ParsePolicy(must(os.ReadFile(filepath.Join(data, "policy")))))
	key := must(keyfile.Read(keyPath, formats.RoleCA, protect))
	ca := cosign.CA{Issuers: issuers, Anchors: policy.Anchors, Paths: []string{"../testdata/pki"}}
	cosigner := must(cosign.New(cosign.Config{
		Policy: policy, Signer: key.Releases, KeyFiles: []string{keyPath},
		Check: ca.Check, StateDir: filepath.Join(dir, "state"), Source: server.URL,
	}))
	result := must(cosigner.Poll(ctx))
	fmt.Println(result.Outcome, "release", result.Release)

	fmt.Println("sealed by", must(p.Seal(ctx, 0)).Signers)
	// Output:
	// signed release 1
	// sealed by [example-ca]
}

func readCertificate(name string) *x509.Certificate {
	block, _ := pem.Decode(must(os.ReadFile("../testdata/pki/" + name)))
	return must(x509.ParseCertificate(block.Bytes))
}

func must[T any](v T, err error) T {
	check(err)
	return v
}

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}
