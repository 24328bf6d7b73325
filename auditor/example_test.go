package auditor_test

import (
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/limelite-pki/limelite/auditor"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/keyfile"
	"github.com/limelite-pki/limelite/publisher"
)

// This rebuilds every filter of a log from the inputs that the log holds.
func Example() {
	ctx := context.Background()
	dir := must(os.MkdirTemp("", "example"))
	defer func() { check(os.RemoveAll(dir)) }()
	data := publish(ctx, dir)

	policy := must(formats.ParsePolicy(must(os.ReadFile(filepath.Join(data, "policy")))))
	report := must(auditor.Audit(ctx, auditor.Options{
		Policy:  policy,
		Sources: []string{filepath.Join(data, "public")}, // or the log's URL
	}))
	fmt.Println(report.Verdict(), "with", report.Rebuilt, "filters rebuilt")
	// Output: clean with 2 filters rebuilt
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
