package main

import (
	"crypto/sha256"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"slices"
	"testing"

	"github.com/limelite-pki/limelite/internal/testing/pace"
)

// Mozilla's figures hold only for the workload that they were measured on. The
// digest is of the generator that made that one: sha256sum of its sorted files, hashed again.
func TestWorkloadDoesNotChange(t *testing.T) {
	pace.Long(t)
	const want = "0cb618bef89cb869be7f94659a7c9db6ab7df0cfcfd875799c19378effba5d5a"
	w, err := generate(t.TempDir(), 1_000_000)
	if err != nil {
		t.Fatal(err)
	}
	if w.certificates != 1_000_000 || w.revoked != 4363 {
		t.Errorf("%d certificates, %d revoked", w.certificates, w.revoked)
	}
	folder := os.DirFS(w.dir)
	var paths []string
	err = fs.WalkDir(folder, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		t.Fatal(err)
	}
	slices.Sort(paths)
	var sums []byte
	for _, path := range paths {
		data, err := fs.ReadFile(folder, path)
		if err != nil {
			t.Fatal(err)
		}
		sums = fmt.Appendf(sums, "%x  %s\n", sha256.Sum256(data), path)
	}
	if got := fmt.Sprintf("%x", sha256.Sum256(sums)); got != want {
		t.Errorf("the workload has the digest %s, want %s", got, want)
	}
}

func TestReferenceCounts(t *testing.T) {
	var sum population
	for _, p := range populations(rand.New(rand.NewPCG(seed, 0)), referenceCertificates) {
		sum.certificates += p.certificates
		sum.revoked += p.revoked
		sum.newlyRevoked += p.newlyRevoked
	}
	if want := (population{referenceCertificates, referenceRevoked, 1439}); sum != want {
		t.Errorf("got %+v, want %+v", sum, want)
	}
}

func TestSmallestWorkload(t *testing.T) {
	if first := populations(rand.New(rand.NewPCG(seed, 0)), minCertificates)[0]; first.certificates < 1 {
		t.Errorf("the first issuer has %+v", first)
	}
	if _, err := generate(t.TempDir(), minCertificates-1); err == nil {
		t.Error("generated a workload below the least size")
	}
}
