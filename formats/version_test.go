package formats_test

import (
	"bytes"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"github.com/limelite-pki/limelite/formats"
)

// again returns a function that parses a format, and encodes it again.
func again[T interface{ Marshal() []byte }](parse func([]byte) (T, error)) func([]byte) ([]byte, error) {
	return func(data []byte) ([]byte, error) {
		value, err := parse(data)
		if err != nil {
			return nil, err
		}
		return value.Marshal(), nil
	}
}

// TestFrozenFormats reads each file of the first version to the same bytes, and
// refuses it as newer once it claims the next.
func TestFrozenFormats(t *testing.T) {
	files := [][]byte{formats.Leaf{Kind: formats.KindCRL, Ref: formats.RefOf([]byte("x"))}.Marshal()}
	for _, pattern := range []string{"publisher/public/blobs/*/*", "publisher/public/bundles/*", "publisher/inbox/*/*", "evidence/*"} {
		paths, _ := filepath.Glob("../testdata/frozen/v1/" + pattern)
		for _, path := range paths {
			data, err := os.ReadFile(path)
			if err != nil {
				t.Fatal(err)
			}
			files = append(files, data)
		}
	}
	for name, read := range map[string]func([]byte) ([]byte, error){
		"bundle": again(formats.ParseBundle), "cosignature": again(formats.ParseCosignature), "evidence": again(formats.ParseEvidence),
		"gaps": again(formats.ParseGaps), "inputs": again(formats.ParseInputs), "issuers": again(formats.ParseIssuers),
		"leaf": again(formats.ParseLeaf), "lifted": again(formats.ParseLifted), "lists": again(formats.ParseLists),
		"manifest": again(formats.ParseManifest), "ocsp": again(formats.ParsePack), "reading": again(formats.ParseReading),
		"release": again(formats.ParseRelease), "roster": again(formats.ParseRoster), "seal": again(formats.ParseSeal),
		"shard": func(data []byte) ([]byte, error) { _, err := formats.ParseShard(data); return data, err },
	} {
		found := false
		for _, data := range files {
			if !bytes.HasPrefix(data, []byte("limelite/"+name+"/v1\n")) {
				continue
			}
			found = true
			if got, err := read(data); err != nil || !bytes.Equal(got, data) {
				t.Errorf("a frozen %s reads otherwise: %v", name, err)
			}
			for _, newer := range [][]byte{bytes.Replace(data, []byte("/v1"), []byte("/v3"), 1), []byte("limelite/" + name + "/v10\n")} {
				if _, err := read(newer); !errors.Is(err, formats.ErrVersion) {
					t.Errorf("a newer %s gives %v", name, err)
				}
			}
		}
		if !found {
			t.Errorf("no %s is frozen", name)
		}
	}
}
