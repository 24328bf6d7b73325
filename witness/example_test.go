package witness_test

import (
	"context"
	"fmt"
	"log"
	"net/http/httptest"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/logserver"
	"github.com/limelite-pki/limelite/publisher"
	"github.com/limelite-pki/limelite/witness"
)

// This runs a witness from a key file. It cosigns a log's checkpoints, and a release.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	data := filepath.Join(dir, "data")
	protect := keyfile.Options{ConfigDir: filepath.Join(dir, "age")}
	check(publisher.Init(ctx, data, publisher.InitOptions{Origin: "example.com/revocations", Protect: protect}))
	server := httptest.NewServer(logserver.NewHandler(data, nil))
	defer server.Close()

	keyPath := filepath.Join(dir, "witness.key")
	card := must(keyfile.Generate(keyPath, keyfile.GenerateOptions{Name: "example-witness", Role: formats.RoleWitness, Protect: protect}))
	key := must(keyfile.Read(keyPath, formats.RoleWitness, protect))
	policy := must(formats.ParsePolicy(must(os.ReadFile(filepath.Join(data, "policy")))))
	w := must(witness.Open(witness.Config{
		Policy: policy, Sources: map[string]string{"example.com/revocations": server.URL},
		Signer: key.Checkpoints, ReleaseSigner: key.Releases, KeyFiles: []string{keyPath},
		StateDir: filepath.Join(dir, "state"),
	}))
	defer w.Close()
	listening := httptest.NewServer(w)
	defer listening.Close()

	// The publisher enrols the witness, and proposes a release.
	must(publisher.Enrol(ctx, data, publisher.Enrolment{Card: card, URL: listening.URL}))
	signer, _, err := publisher.ReadKeys(data, protect)
	check(err)
	p := must(publisher.Open(ctx, data, publisher.Options{Signer: signer}))
	defer func() { check(p.Close()) }()
	must(p.Propose(ctx, publisher.Request{Paths: []string{"../testdata/pki"}}))

	check(w.Poll(ctx)) // Run would keep polling
	fmt.Println("sealed by", must(p.Seal(ctx, 0)).Signers)
	// Output: sealed by [example-witness]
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
