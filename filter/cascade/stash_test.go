package cascade

import (
	"bytes"
	"strings"
	"testing"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/internal/testing/filtertest"
	"github.com/limelite-pki/limelite/internal/testing/shareddata"
)

func rebuild(s *Stash) []byte {
	u := new(filter.Universe)
	for issuer, serials := range s.All() {
		u.Blocks = append(u.Blocks, filter.Block{Issuer: issuer, Fresh: serials})
	}
	return BuildStash(u)
}

func TestProductionStash(t *testing.T) {
	data := shareddata.Read(t, "mozilla/real/moz_crlite_query-test-1.stash")
	s, err := ParseStash(data)
	if err != nil {
		t.Fatal(err)
	}
	if got := len(rebuild(s)); got != len(data) {
		t.Errorf("its keys take %d bytes, want %d", got, len(data))
	}
}

func TestStash(t *testing.T) {
	a, b := filter.Issuer{1}, filter.Issuer{2}
	got := BuildStash(&filter.Universe{Blocks: []filter.Block{
		{Issuer: a, Revoked: filter.Serials{1, 4}, Fresh: filter.Serials{1, 9, 2, 0, 9, 1, 9}},
		{Issuer: b, Revoked: filter.Serials{1, 4}},
	}})
	record := "02000000 20" + a.String() + "02 0009 01 09"
	if want := unhex(t, record); !bytes.Equal(got, want) {
		t.Errorf("got %x, want %x", got, want)
	}

	s, err := ParseStash(unhex(t, record+"01000000 20"+a.String()+"01 07"))
	if err != nil {
		t.Fatal(err)
	}
	if !s.Revoked(a, []byte{9}) || !s.Revoked(a, []byte{7}) || s.Revoked(a, []byte{4}) || s.Revoked(b, []byte{9}) {
		t.Error("wrong answer from two records of one issuer")
	}

	for data, want := range map[string]string{
		record + "00":                          "record 2: truncated",
		record[:len(record)-2]:                 "record 1: truncated",
		"ffffffff 20" + a.String() + "01 09":   "record 1: truncated",
		"01000000 1f" + a.String() + "01 0909": "issuer has 31 bytes",
	} {
		if _, err := ParseStash(unhex(t, data)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", data, err, want)
		}
	}
}

func FuzzParseStash(f *testing.F) {
	u := universe(issue(newRand(1), 12, 0), 1)
	for i := range u.Blocks {
		u.Blocks[i].Fresh = u.Blocks[i].Revoked
	}
	seed(f, BuildStash(u))
	f.Fuzz(func(t *testing.T, data []byte) {
		var s *Stash
		var err error
		if n := filtertest.Allocated(func() { s, err = ParseStash(data) }); n > parseLimit(len(data)) {
			t.Fatalf("allocated %d bytes for %d", n, len(data))
		}
		if err != nil {
			return
		}
		again, err := ParseStash(rebuild(s))
		if err != nil {
			t.Fatal(err)
		}
		for issuer, serials := range s.All() {
			for serial := range serials.All() {
				if !again.Revoked(issuer, serial) {
					t.Errorf("serial %x of %s was lost", serial, issuer)
				}
			}
		}
	})
}
