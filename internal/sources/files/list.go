package files

import (
	"fmt"
	"iter"
	"path/filepath"
	"strings"
	"time"
	"unicode"

	"github.com/limelite-pki/limelite/formats"
)

// A List is a CA's unsigned record of the certificates that it issued. A file
// with rows for several issuers gives one List for each.
type List struct {
	Path string

	// Issuer is zero unless the file or its name gives the hash of the key.
	// IssuerName is whatever else an issuer column says. See [Set.Attribute].
	Issuer     formats.Issuer
	IssuerName string

	// Modified is when the file was last written, or zero for a pipe or bytes.
	Modified time.Time

	// Entries may be ranged over again. Every row was checked when the file was
	// read, so it fails only if a file too large to hold has changed since.
	Entries iter.Seq2[Entry, error]

	folder, root string // as in file
	isIndex      bool   // it is an index.txt
	hasSiblings  bool   // the file names other issuers too
}

// An Entry is one certificate on a List. Its times are in UTC.
type Entry struct {
	Serial formats.Serial

	// NotBefore is zero if not given. With no time zone stated, it is read as UTC.
	NotBefore time.Time

	// NotAfter is zero if not given, and never earlier than the true expiry. If
	// Approximate is set it was rounded up, by no more than MaxRounding.
	NotAfter    time.Time
	Approximate bool

	Status    Status
	RevokedAt time.Time // zero if not given; read like NotBefore
	Reason    uint8     // an RFC 5280 CRLReason
}

// MaxRounding is the span of a date: a day, in any zone from UTC+14 to UTC-12.
const MaxRounding = 50 * time.Hour

// A Status is what a List says about a certificate.
type Status uint8

// The statuses. Expired does not say that the certificate was never revoked.
const (
	Unstated Status = iota
	Valid
	Revoked
	Held
	Expired
)

func (s Status) String() string {
	if names := [...]string{"unstated", "valid", "revoked", "held", "expired"}; int(s) < len(names) {
		return names[s]
	}
	return fmt.Sprintf("Status(%d)", uint8(s))
}

// readList reports whether data is an index.txt or a CSV, and reads it if so.
// Only its first n bytes, which are free of PEM, can show that it is.
func (f *file) readList(data []byte, n int, modified time.Time) bool {
	start := string(data[:min(n, 64<<10)])
	var lists []List
	var err error
	if looksLikeIndex(f.path, start, n == len(data)) {
		var entries []Entry
		entries, err = parseIndex(string(data))
		lists = []List{{Entries: each(entries), isIndex: true}}
	} else if t, ok := findTable(start, n == len(data)); ok {
		lists, err = t.parse(string(data), modified)
	} else {
		return false
	}
	if err != nil {
		f.skip(err, true)
		return true
	}
	for _, l := range lists {
		f.addList(l, modified)
	}
	return true
}

func (f *file) addList(l List, modified time.Time) {
	l.Path, l.Modified, l.folder, l.root = f.path, modified, filepath.Dir(f.real), f.root
	f.lists = append(f.lists, l)
}

func each(entries []Entry) iter.Seq2[Entry, error] {
	return func(yield func(Entry, error) bool) {
		for _, e := range entries {
			if !yield(e, nil) {
				return
			}
		}
	}
}

// streamed returns entries that scan reads from f's file each time. The file
// was read to its end before, so scan fails only if it has changed.
func (f *file) streamed(scan func(visit func(Entry) bool) error) iter.Seq2[Entry, error] {
	path := f.path
	return func(yield func(Entry, error) bool) {
		more := true
		err := scan(func(e Entry) bool {
			more = yield(e, nil)
			return more
		})
		if err != nil && more {
			yield(Entry{}, Skip{Path: path, Err: inert{err}}.asError())
		}
	}
}

// lineError names the line and the value that refuse a list.
func lineError(line int, field, value string, err error) error {
	if maybeSecret(value) {
		return fmt.Errorf("line %d: the %s %w", line, field, err)
	}
	if runes := []rune(value); len(runes) > 64 {
		value = string(runes[:64]) + "..."
	}
	return fmt.Errorf("line %d: %s %q %w", line, field, value, err)
}

// maybeSecret reports whether value could be from a key that was pasted into a
// list. Base64 has letters of both cases that hex lacks, and dates do not run on.
func maybeSecret(value string) bool {
	notBase64 := func(r rune) bool { return !unicode.IsLetter(r) && !unicode.IsDigit(r) && r != '+' && r != '/' }
	for run := range strings.FieldsFuncSeq(value, notBase64) {
		if len(run) >= 12 && strings.ContainsAny(run, "ghijklmnopqrstuvwyz") && strings.ToLower(run) != run {
			return true
		}
	}
	return strings.Contains(value, "SECRET")
}
