// Package files finds certificates, CRLs, OCSP responses and lists of issued
// certificates in files and folders, in the forms that people have them.
//
// Content decides what a file is. The package checks no signature and reads no
// clock: it says what the files hold, and names everything that it could not
// use. docs/reference/inputs.md is the manual.
package files

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A Set is what some files hold, without repeats and in the order found.
type Set struct {
	Certificates []*pki.Certificate
	CRLs         []*pki.CRL
	Responses    []*pki.Response
	Lists        []List
	Skipped      []Skip

	// Paths names the first file that held each object, by the digest of its
	// Raw. Print a path with text.Printable.
	Paths map[formats.Digest]string

	// folders has the absolute path of each folder with a certificate for a CA's key.
	folders map[formats.Issuer][]string

	unordered bool // see Chain
}

// A Skip is a file, or a part of one, that was not used.
type Skip struct {
	Path string
	Err  error // one printable line, without the path

	// Damaged is set if it may have held certificates or list rows that could
	// not be read, so that the Set cannot be called complete.
	Damaged bool
}

// String returns the path and the cause as one printable line.
func (s Skip) String() string { return text.Printable(s.Path) + ": " + s.Err.Error() }

func (s Skip) asError() error { return fmt.Errorf("%s: %w", text.Printable(s.Path), s.Err) }

// ErrPrivateKey is wrapped by the Err of each Skip that is a private key.
var ErrPrivateKey = errors.New("a private key, which is not read")

// Read reads files, and folders to any depth.
//
// It fails if a path does not exist, or names a file that yields nothing and is
// not a private key. Whatever else cannot be used is in Skipped. The result is
// in the order of paths, and of names within a folder.
func Read(ctx context.Context, paths ...string) (*Set, error) {
	return limits{file: maxFileSize, stream: maxStreamSize, small: 1 << 20, held: 32 << 20}.read(ctx, paths)
}

func (lim limits) read(ctx context.Context, paths []string) (*Set, error) {
	found, err := walk(ctx, paths)
	if err != nil {
		return nil, err
	}
	parallel.Map(found, func(f *file) *file {
		if ctx.Err() == nil {
			f.load(ctx, lim)
		}
		return f
	})
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return merge(found)
}

// Decode reads the bytes of one file, as Read would if it were named, and keeps
// the order of its certificates. The Set may refer to data.
//
// Unlike Read, it fails if any part is Damaged: without its first certificate,
// a chain would pass for the chain of the second.
func Decode(name string, data []byte) (*Set, error) {
	f := &file{path: name, real: name, named: true}
	lim := limits{file: maxFileSize, stream: maxStreamSize}
	f.decode(context.Background(), source{data: data}, lim)
	if i := slices.IndexFunc(f.skipped, isDamaged); i >= 0 {
		return nil, f.skipped[i].asError()
	}
	s, err := merge([]*file{f})
	if err == nil {
		s.unordered = f.unordered
	}
	return s, err
}

// Chain returns the certificates of a Set from Decode, with the one that the
// file is about first. That is the file's first, except in PKCS#7, which has no
// order: there it is the only one that issued no other.
func (s *Set) Chain() ([]*pki.Certificate, error) {
	if !s.unordered || len(s.Certificates) < 2 {
		return s.Certificates, nil
	}
	issuers := map[formats.Digest]bool{}
	for _, c := range s.Certificates {
		issuers[c.Issuer.Digest()] = true
	}
	var leaves, rest []*pki.Certificate
	for _, c := range s.Certificates {
		if isCA(c) && issuers[c.Subject.Digest()] {
			rest = append(rest, c)
		} else {
			leaves = append(leaves, c)
		}
	}
	if len(leaves) != 1 {
		return nil, errors.New("the PKCS#7 bundle is not one chain: give the certificate to check in a file of its own")
	}
	return append(leaves, rest...), nil
}

// A file is one path that the walk found and, once loaded, what it holds.
type file struct {
	path  string // as the user would write it
	real  string // absolute, with no symlink among its folders
	root  string // the real path of the named folder that led here, if any
	named bool   // it was named itself

	certificates []*pki.Certificate
	crls         []*pki.CRL
	responses    []*pki.Response
	lists        []List
	skipped      []Skip
	unordered    bool // it has a PKCS#7 bundle, which is a set
}

// maxSkips bounds the reports on one file.
const maxSkips = 20

func (f *file) skip(err error, damaged bool) {
	damaged = damaged && !namedAsProse(f.path)
	if len(f.skipped) > maxSkips {
		last := &f.skipped[maxSkips]
		last.Err = errors.New("more parts are skipped than are listed here")
		last.Damaged = last.Damaged || damaged
		return
	}
	f.skipped = append(f.skipped, Skip{f.path, inert{err}, damaged})
}

// failure returns the Skip that best explains why f yields nothing, unless it
// yields something or is just a private key.
func (f *file) failure() (Skip, bool) {
	if len(f.certificates)+len(f.crls)+len(f.responses)+len(f.lists) > 0 || len(f.skipped) == 0 {
		return Skip{}, false
	}
	if i := slices.IndexFunc(f.skipped, isDamaged); i >= 0 {
		return f.skipped[i], true
	}
	return f.skipped[0], !slices.ContainsFunc(f.skipped, func(s Skip) bool { return errors.Is(s.Err, ErrPrivateKey) })
}

func isDamaged(s Skip) bool { return s.Damaged }

func merge(found []*file) (*Set, error) {
	s := NewSet()
	for _, f := range found {
		if skip, failed := f.failure(); failed && f.named {
			return nil, skip.asError()
		}
	}
	dropRepeatedLists(found)
	for _, f := range found {
		for _, c := range f.certificates {
			s.noteFolder(c, f)
		}
		held := &Set{Certificates: f.certificates, CRLs: f.crls, Responses: f.responses, Lists: f.lists, Skipped: f.skipped}
		s.add(held, func(formats.Digest) string { return f.path })
	}
	return s, nil
}

// inert makes an error's text safe to print, whatever a file put in it.
type inert struct{ err error }

func (e inert) Error() string { return text.Printable(e.err.Error()) }
func (e inert) Unwrap() error { return e.err }

// withoutPath strips the operation and the path from an error of package os.
func withoutPath(err error) error {
	if pe, ok := errors.AsType[*fs.PathError](err); ok {
		return pe.Err
	}
	return err
}
