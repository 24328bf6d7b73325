package client_test

import (
	"context"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

// This fetches the latest release into a database, and checks two certificates.
func ExampleUpdate() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	data := publish(ctx, dir)

	db := must(client.Update(ctx, filepath.Join(dir, "db"), client.Options{
		Policy: must(os.ReadFile(filepath.Join(data, "policy"))),
		Source: filepath.Join(data, "public"), // or the log's URL
	}))
	for _, name := range []string{"good.pem", "revoked.pem"} {
		answer := must(db.Check(time.Now(), readCertificate(name), readCertificate("ca.pem")))
		fmt.Println(name, "is", answer.Status)
	}
	// Output:
	// good.pem is good
	// revoked.pem is revoked
}

func readCertificate(name string) *x509.Certificate {
	block, _ := pem.Decode(must(os.ReadFile("../testdata/pki/" + name)))
	return must(x509.ParseCertificate(block.Bytes))
}

// publish stands in for someone else's publisher. It returns a data folder with one release.
func publish(ctx context.Context, dir string) string {
	data := filepath.Join(dir, "data")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}
	check(publisher.Init(ctx, data, publisher.InitOptions{Origin: "example.com/revocations", Protect: protect}))
	signer, _, err := publisher.ReadKeys(data, protect)
	check(err)
	p := must(publisher.Open(ctx, data, publisher.Options{Signer: signer}))
	must(p.Propose(ctx, publisher.Request{Paths: []string{"../testdata/pki"}}))
	must(p.Seal(ctx, 0))
	check(p.Close())
	return data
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
