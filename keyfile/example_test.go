package keyfile_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/cosign/bls"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/keyfile"
)

// This makes a CA's key, and signs with it.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	path := filepath.Join(dir, "ca.key")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}

	card := must(keyfile.Generate(path, keyfile.GenerateOptions{Name: "example-ca", Role: formats.RoleCA, Protect: protect}))
	key := must(keyfile.Read(path, formats.RoleCA, protect))
	message := []byte("a message")
	signature := must(key.Releases.SignContext(ctx, message))

	// The card has all that a verifier needs.
	public := must(bls.ParsePublicKey(card.Key.Key, card.Key.Proof))
	check(bls.Verify([]*bls.PublicKey{public}, message, signature))
	fmt.Println("signed by", card.Name)
	// Output: signed by example-ca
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
