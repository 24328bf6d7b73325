package vectors

import (
	"encoding/hex"
	"encoding/json"
	"flag"
	"os"
	"strings"
	"testing"
)

var rewrite = flag.Bool("rewrite", false, "write docs/spec/vectors.json before comparing it")

const (
	repository  = "../../../"
	vectorsPath = "docs/spec/vectors.json"
)

type vectors struct {
	Format          string              `json:"format"`
	Names           []nameVector        `json:"name_digests"`
	Points          []pointVector       `json:"point_digests"`
	Scopes          scopeVectors        `json:"scope_tests"`
	Fingerprints    []fingerprintVector `json:"fingerprints"`
	Spellings       []spellingVector    `json:"serial_spellings"`
	SetFingerprints []fingerprintVector `json:"set_fingerprints"`
	Sets            []setVector         `json:"sets"`
	Keys            []keyVector         `json:"filter_keys"`
	Filters         filterVectors       `json:"filters"`
	Patches         []patchVector       `json:"patches"`
	SetsPatches     []patchVector       `json:"sets_patches"`
	Message         messageVector       `json:"signed_message"`
	Receipt         receiptVector       `json:"receipt"`
	Log             logVectors          `json:"log"`
}

func TestVectors(t *testing.T) {
	made := must(json.MarshalIndent(vectors{
		Format:          "limelite/vectors/v1",
		Names:           names(t),
		Points:          points(),
		Scopes:          scopes(t),
		Fingerprints:    fingerprints(),
		Spellings:       spellings(),
		SetFingerprints: setFingerprints(),
		Sets:            sets(t),
		Keys:            keys(),
		Filters:         filters(t),
		Patches:         patches(t),
		SetsPatches:     setsPatches(t),
		Message:         message(t),
		Receipt:         receipt(t),
		Log:             answers(t),
	}, "", "  "))(t)
	made = append(made, '\n')
	if *rewrite && !t.Failed() {
		check(t, os.WriteFile(repository+vectorsPath, made, 0o644))
	}

	stored := strings.Split(string(read(t, vectorsPath)), "\n")
	lines := strings.Split(string(made), "\n")
	for i := range min(len(stored), len(lines)) {
		if stored[i] != lines[i] {
			t.Fatalf("%s:%d has\n%s\nand the code gives\n%s", vectorsPath, i+1, stored[i], lines[i])
		}
	}
	if len(stored) != len(lines) {
		t.Fatalf("%s has %d lines, and the code gives %d", vectorsPath, len(stored), len(lines))
	}
}

// hexBytes are written in hex, and not in JSON's usual base64.
type hexBytes []byte

func (b hexBytes) MarshalText() ([]byte, error) { return hex.AppendEncode(nil, b), nil }

func read(t *testing.T, path string) []byte {
	t.Helper()
	return must(os.ReadFile(repository + path))(t)
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func must[T any](v T, err error) func(*testing.T) T {
	return func(t *testing.T) T {
		t.Helper()
		check(t, err)
		return v
	}
}
