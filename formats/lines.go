package formats

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"sort"
	"strconv"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/internal/base/envelope"
)

func cutHeader(data []byte, name string) ([]byte, error) { return envelope.Cut(data, name) }

func header(name string) string { return envelope.Header(name) }

// parseLines reads a text format: after the header, each line is a keyword and
// its fields. It calls parse for each line, and then requires that marshal
// gives data back. That one comparison refuses unknown, missing, repeated and
// misplaced lines, and any second spelling of a value.
func parseLines(data []byte, name string, parse func(keyword string, f *fields), marshal func() []byte) error {
	body, err := cutHeader(data, name)
	if err != nil {
		return err
	}
	for line := range strings.Lines(string(body)) {
		f := &fields{rest: strings.TrimSuffix(line, "\n")}
		keyword := f.word()
		if parse(keyword, f); f.err != nil {
			return fmt.Errorf("malformed %s: line %.20q: %w", name, keyword, f.err)
		}
	}
	if !bytes.Equal(marshal(), data) {
		return fmt.Errorf("malformed %s: a line is unknown, missing or not in its one valid form", name)
	}
	return nil
}

// fields reads the values on one line, and remembers the first error.
type fields struct {
	rest string
	err  error
}

func (f *fields) check(err error) {
	if f.err == nil {
		f.err = err
	}
}

func (f *fields) more() bool { return f.rest != "" }

func (f *fields) word() (w string) {
	w, f.rest, _ = strings.Cut(f.rest, " ")
	return w
}

// name reads lower-case letters, digits and hyphens.
func (f *fields) name() string {
	w := f.word()
	if w == "" || len(w) > 64 || strings.Trim(w, "abcdefghijklmnopqrstuvwxyz0123456789-") != "" {
		f.check(fmt.Errorf("%.64q is not a name", w))
	}
	return w
}

// text reads the rest of the line.
func (f *fields) text() (s string) {
	s, f.rest = f.rest, ""
	return s
}

func (f *fields) number() uint64 { return f.parseNumber(f.word()) }

func (f *fields) parseNumber(w string) uint64 {
	n, err := strconv.ParseUint(w, 10, 63)
	if err != nil {
		f.check(fmt.Errorf("%.30q is not a number", w))
	}
	return n
}

func (f *fields) digest() Digest {
	d, err := ParseDigest(f.word())
	f.check(err)
	return d
}

func (f *fields) ref() Ref {
	digest, size, _ := strings.Cut(f.word(), ":")
	d, err := ParseDigest(digest)
	f.check(err)
	return Ref{d, int64(f.parseNumber(size))}
}

// optionalRef reads a Ref if the line has one left.
func (f *fields) optionalRef() Ref {
	if !f.more() {
		return Ref{}
	}
	return f.ref()
}

func (f *fields) time() time.Time {
	w := f.word()
	t, err := time.Parse(time.RFC3339, w)
	if err != nil {
		f.check(fmt.Errorf("%.40q is not a time", w))
	}
	return t.UTC()
}

// bytes reads base64 of any length.
func (f *fields) bytes() []byte {
	b, err := base64.StdEncoding.DecodeString(f.word())
	if err != nil || len(b) == 0 {
		f.check(errors.New("expected bytes in base64"))
	}
	return b
}

// base64 reads exactly len(into) bytes.
func (f *fields) base64(into []byte) {
	b, err := base64.StdEncoding.DecodeString(f.word())
	if err != nil || len(b) != len(into) {
		f.check(fmt.Errorf("expected %d bytes in base64", len(into)))
	}
	copy(into, b)
}

// lines writes a text format.
type lines struct{ bytes.Buffer }

func newLines(name string) *lines { return newLinesOf(name, false) }

// newLinesOf starts a format that has two versions.
func newLinesOf(name string, second bool) *lines {
	version := 1
	if second {
		version = 2
	}
	l := new(lines)
	l.WriteString(envelope.HeaderOf(name, version))
	return l
}

// add writes a line, leaving out empty words at its end.
func (l *lines) add(words ...string) {
	for len(words) > 0 && words[len(words)-1] == "" {
		words = words[:len(words)-1]
	}
	l.WriteString(strings.Join(words, " "))
	l.WriteByte('\n')
}

func numberText(n uint64) string  { return strconv.FormatUint(n, 10) }
func timeText(t time.Time) string { return t.UTC().Format(time.RFC3339) }
func base64Text(b []byte) string  { return base64.StdEncoding.EncodeToString(b) }

// find returns the element of s, which is sorted by issuer, for one issuer.
func find[T any](s []T, issuer Issuer, key func(*T) Issuer) *T {
	i, ok := sort.Find(len(s), func(i int) int { return issuer.Compare(key(&s[i])) })
	if !ok {
		return nil
	}
	return &s[i]
}
