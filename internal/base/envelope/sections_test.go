package envelope

import (
	"bytes"
	"errors"
	"strings"
	"testing"
)

func sample() []byte {
	w := NewWriter("test")
	w.Add("first", []byte("second 0\n"))
	w.Add("second", nil)
	return w.Finish()
}

func TestRoundTrip(t *testing.T) {
	r := NewReader("test", sample())
	if r.Is("second") || !r.Is("first") || string(r.Next("first")) != "second 0\n" || len(r.Next("second")) != 0 || r.More() || r.Close() != nil {
		t.Errorf("%q does not read back: %v", sample(), r.Close())
	}
}

func TestAnyDamageIsFound(t *testing.T) {
	data := sample()
	for i := range data {
		flipped := bytes.Clone(data)
		flipped[i] ^= 1
		for _, damaged := range [][]byte{flipped, data[:i]} {
			if r := NewReader("test", damaged); r.Next("first") != nil || r.Close() == nil {
				t.Errorf("%q was read", damaged)
			}
		}
	}
	if err := NewReader("test", []byte("limelite/test/v2\n")).Close(); !errors.Is(err, ErrVersion) {
		t.Errorf("a newer version gave %v", err)
	}
}

// Anyone can make a checksum, so what it covers may still be malformed.
func TestMalformedSections(t *testing.T) {
	for body, want := range map[string]string{
		"": "no a section", "b 0\n": "no a section", "a 2\nx": "no a section", "a -1\n": "no a section", "a 01\nx": "no a section",
		"a 0": "no a section", "a 0\nb 0\n": "unknown section",
	} {
		r := NewReader("test", (&Writer{[]byte(Header("test") + body)}).Finish())
		if r.Next("a"); r.Close() == nil || !strings.Contains(r.Close().Error(), want) {
			t.Errorf("%q gave %v, want %q", body, r.Close(), want)
		}
	}
}
