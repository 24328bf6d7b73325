package publisher_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

// This makes a log, and publishes a CA's certificates and its CRL from memory.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()

	// Once. With no ConfigDir, the identity that opens the key is in the user's config folder.
	data := filepath.Join(dir, "data")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}
	check(publisher.Init(ctx, data, publisher.InitOptions{Origin: "example.com/revocations", Protect: protect}))

	signer, _, err := publisher.ReadKeys(data, protect)
	check(err)
	p := must(publisher.Open(ctx, data, publisher.Options{Signer: signer}))
	defer func() { check(p.Close()) }()

	inputs := map[string][]byte{}
	for _, name := range []string{"ca.pem", "ca.crl", "good.pem", "revoked.pem"} {
		inputs[name] = must(os.ReadFile("../testdata/pki/" + name))
	}
	report := must(p.Propose(ctx, publisher.Request{Inputs: inputs}))
	for _, issuer := range report.Issuers {
		fmt.Println(issuer.Name, "has revoked", issuer.Revoked, "and has", len(issuer.Gaps), "gaps")
	}
	sealed := must(p.Seal(ctx, p.Window()))
	fmt.Println("sealed release", sealed.Release)
	// Output:
	// Example CA has revoked 1 and has 0 gaps
	// sealed release 1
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
