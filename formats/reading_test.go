package formats_test

import (
	"bytes"
	"errors"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/limelite-pki/limelite/formats"
)

const readingText = `limelite/reading/v1
key a2V5
description Example 'Elm2030h1' log
log static-ct-api https://ct.example/elm/
mmd 600
range 2 6
timestamps 1000 2000
head 7 3000 0100000000000000000000000000000000000000000000000000000000000000 c2ln
frontier 0200000000000000000000000000000000000000000000000000000000000000
frontier 0300000000000000000000000000000000000000000000000000000000000000
proof 0400000000000000000000000000000000000000000000000000000000000000
retired 2030-01-02T03:04:05Z
withdrawn
forked
stuck not a certificate
`

func TestReading(t *testing.T) {
	want := &formats.Reading{
		Key: []byte("key"), Description: "Example 'Elm2030h1' log", Protocol: formats.StaticCT, URL: "https://ct.example/elm/",
		MMD: 10 * time.Minute, Start: 2, End: 6, Earliest: 1000, Latest: 2000,
		Head:     formats.TreeHead{Size: 7, Millis: 3000, Root: formats.Digest{1}, Signature: []byte("sig")},
		Frontier: []formats.Digest{{2}, {3}}, Proof: []formats.Digest{{4}},
		Retired: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Withdrawn: true, Forked: true, Stuck: "not a certificate",
	}
	if got := string(want.Marshal()); got != readingText {
		t.Errorf("Marshal gave\n%s", got)
	}
	if got, err := formats.ParseReading([]byte(readingText)); err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("ParseReading gave %+v, %v", got, err)
	}
}

func TestMalformedReading(t *testing.T) {
	for _, change := range [][2]string{
		{"key a2V5", "key"}, {"static-ct-api", "gopher"}, {"mmd 600\n", ""}, {"mmd 600", "mmd 0600"},
		{"mmd 600", "mmd 9223372036854775807"}, {"range 2 6", "range 2 7"}, {"range 2 6", "range 6 6"},
		{"range 2 6\ntimestamps 1000 2000", "range 7 6"}, {"1000 2000", "2000 1000"}, {" c2ln", ""},
		{"withdrawn\n", "withdrawn\nwithdrawn\n"}, {"withdrawn", "trusted"}, {"stuck not a certificate", "stuck"},
	} {
		if _, err := formats.ParseReading([]byte(strings.Replace(readingText, change[0], change[1], 1))); err == nil {
			t.Errorf("accepted %q for %q", change[1], change[0])
		}
	}
	if _, err := formats.ParseReading([]byte(strings.Replace(readingText, "/v1", "/v2", 1))); !errors.Is(err, formats.ErrVersion) {
		t.Errorf("version 2: %v", err)
	}
}

func FuzzReading(f *testing.F) {
	f.Add([]byte(readingText))
	f.Fuzz(func(t *testing.T, data []byte) {
		if r, err := formats.ParseReading(data); err == nil && !bytes.Equal(r.Marshal(), data) {
			t.Error("a reading has two encodings")
		}
	})
}
