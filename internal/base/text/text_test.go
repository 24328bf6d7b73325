package text

import (
	"bytes"
	"errors"
	"io"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"unicode"
	"unicode/utf8"

	xencoding "golang.org/x/text/encoding"
	xunicode "golang.org/x/text/encoding/unicode"
	"golang.org/x/text/encoding/unicode/utf32"
)

func TestEncodings(t *testing.T) {
	encodings := map[string]xencoding.Encoding{
		"UTF-8":    xunicode.UTF8,
		"UTF-16LE": xunicode.UTF16(xunicode.LittleEndian, xunicode.IgnoreBOM),
		"UTF-16BE": xunicode.UTF16(xunicode.BigEndian, xunicode.IgnoreBOM),
		"UTF-32LE": utf32.UTF32(utf32.LittleEndian, utf32.IgnoreBOM),
		"UTF-32BE": utf32.UTF32(utf32.BigEndian, utf32.IgnoreBOM),
	}
	texts := []string{"a\n", "quorum none", "\n\n# Zürich 🔑\nlog x\n", "# 一个证书颁发机构\nlog x\n", strings.Repeat("0123456 🔑\n", 2000)}
	for name, e := range encodings {
		for _, want := range texts {
			for _, mark := range []string{"", bom, bom + bom} {
				for _, eol := range []string{"\n", "\r\n", "\r"} {
					in, err := e.NewEncoder().String(mark + strings.ReplaceAll(want, "\n", eol))
					if err != nil {
						t.Fatal(err)
					}
					if got, err := decodeBothWays(t, []byte(in)); err != nil || string(got) != want {
						t.Errorf("%s, mark %q, line end %q: got %.40q, %v, want %.40q", name, mark, eol, got, err, want)
					}
				}
			}
		}
	}
}

func TestDecode(t *testing.T) {
	for in, want := range map[string]string{
		"":                          "",
		"# Z\xfcrich\r\n":           "# Z\xfcrich\n",
		"a\n" + bom + "b\n":         "a\nb\n",
		"a" + bom + "b":             "a" + bom + "b",
		"ab\n\x00":                  "ab\n\x00",
		"one zero \x00 in the text": "one zero \x00 in the text",
	} {
		if got, err := decodeBothWays(t, []byte(in)); err != nil || string(got) != want {
			t.Errorf("Decode(%q) = %q, %v, want %q", in, got, err, want)
		}
	}
	for in, want := range map[string]string{
		"\xff\xfea\x00b":                   "middle of a character",
		"\xff\xfea\x00\x00\xd8b\x00":       "invalid character at byte 4",
		"\xfe\xff\xd8\x00":                 "invalid character at byte 2",
		"\x00\x00\xfe\xff\x00\x11\x00\x00": "UTF-32 text has an invalid character",
	} {
		if _, err := decodeBothWays(t, []byte(in)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("Decode(%q) = %v, want an error about %q", in, err, want)
		}
	}
}

// decodeBothWays returns what Decode does, and checks that the scanner agrees.
func decodeBothWays(t *testing.T, in []byte) ([]byte, error) {
	t.Helper()
	original := bytes.Clone(in)
	out, err := Decode(in)
	if !bytes.Equal(in, original) {
		t.Fatal("Decode changed its input")
	}
	var got, want []string
	s := NewScanner(iotest.OneByteReader(bytes.NewReader(in)))
	s.Buffer(nil, 2*len(in)+16)
	for s.Scan() {
		got = append(got, s.Text())
	}
	for line := range strings.Lines(string(out)) {
		want = append(want, strings.TrimSuffix(line, "\n"))
	}
	if (err == nil) != (s.Err() == nil) || err == nil && !slices.Equal(got, want) {
		t.Fatalf("the scanner gave %.40q, %v, and Decode %.40q, %v", got, s.Err(), want, err)
	}
	return out, err
}

func TestScannerReportsReadError(t *testing.T) {
	// This reader fails once, on its second call, and then carries on.
	s := NewScanner(iotest.TimeoutReader(io.MultiReader(strings.NewReader("a\n"), strings.NewReader("b\n"))))
	for s.Scan() {
		if s.Text() != "a" {
			t.Errorf("read %q past the error", s.Text())
		}
	}
	if !errors.Is(s.Err(), iotest.ErrTimeout) {
		t.Errorf("error = %v, want the reader's", s.Err())
	}
}

func FuzzDecode(f *testing.F) {
	for _, s := range []string{"a\r\nb\rc", bom + "a\r" + bom + "\n", "\xff\xfea\x00\r\x00", "\x00a\x00b", "a\x00\x00\x00b\x00\x00\x00"} {
		f.Add([]byte(s))
	}
	f.Fuzz(func(t *testing.T, in []byte) {
		if out, _ := decodeBothWays(t, in); bytes.ContainsRune(out, '\r') || bytes.HasPrefix(out, []byte(bom)) {
			t.Errorf("Decode(%q) = %q", in, out)
		}
	})
}

func TestPrintable(t *testing.T) {
	for in, want := range map[string]string{
		`C:\pki\Zürich's "CA" 证书.pem`: `C:\pki\Zürich's "CA" 证书.pem`,
		"a\nb\r\tc\x00":               `a\nb\r\tc\x00`,
		"\x1b[2J\x7f\u009b":           `\x1b[2J\x7f\u009b`,
		"a\u202eb\u2066\u200b\u2028":  `a\u202eb\u2066\u200b\u2028`,
		"\xff\xc3":                    `\xff\xc3`,
	} {
		if got := Printable(in); got != want {
			t.Errorf("Printable(%q) = %q, want %q", in, got, want)
		}
	}
}

func FuzzPrintable(f *testing.F) {
	f.Add("a\x1b\u202e\xff\\")
	f.Fuzz(func(t *testing.T, in string) {
		out := Printable(in)
		active := func(r rune) bool { return unicode.In(r, unicode.C, unicode.Zl, unicode.Zp) }
		if !utf8.ValidString(out) || strings.ContainsFunc(out, active) || Printable(out) != out {
			t.Errorf("Printable(%q) = %q", in, out)
		}
	})
}
