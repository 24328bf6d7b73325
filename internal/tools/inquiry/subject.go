package inquiry

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/public"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A Subject is what a file holds, in the bytes that a log would have.
type Subject struct {
	Description string       // printable, as in "the CRL of ..."
	Skipped     []files.Skip // the parts of the file that could not be read

	kind formats.Kind // empty for a filter or any other blob, which is taken as it is
	data []byte
	ref  formats.Ref

	// unreadable is set if the file looks like PEM or DER and is neither. A delta
	// can look like that by chance, so the log is searched all the same.
	unreadable error
}

// ReadSubject reads a file that holds one CRL or OCSP response, or else one CA
// certificate, in any form that the publisher reads. It takes any other file
// for a blob.
func ReadSubject(path string) (*Subject, error) {
	data, err := readFile(path, public.MaxBlob)
	if err != nil {
		return nil, err
	}
	set, err := files.Decode(path, data)
	if err != nil {
		set = new(files.Set)
	}
	s := &Subject{Skipped: set.Skipped}
	switch signed := len(set.CRLs) + len(set.Responses); {
	case signed > 1 || signed == 0 && len(set.Certificates) > 1:
		return nil, fmt.Errorf("%s holds several CRLs, OCSP responses or certificates, and a proof is of one: give each a file of its own", path)
	case len(set.CRLs) == 1:
		crl := set.CRLs[0]
		s.kind, s.data = formats.KindCRL, crl.DER()
		s.Description = fmt.Sprintf("the CRL of %s dated %s", crl.Issuer.Short(), crl.ThisUpdate.UTC().Format(time.RFC3339))
	case len(set.Responses) == 1:
		s.kind, s.data, s.Description = formats.KindOCSP, set.Responses[0].Raw, "the OCSP response in "+text.Printable(path)
	case len(set.Certificates) == 1 && set.Certificates[0].Under(rules.Newest()).IsCA:
		c := set.Certificates[0]
		s.kind, s.data, s.Description = formats.KindCertificate, c.Raw, "the certificate of "+c.Subject.Short()
	case len(set.Certificates) == 1:
		return nil, fmt.Errorf("%s is an issued certificate, of which a log has only the serial and expiry: use limelite check", path)
	default:
		s.data, s.Description = data, "the file "+text.Printable(path)
		if len(set.Lists) > 0 {
			s.unreadable = fmt.Errorf("%s is a list of certificates, which is logged only in shards", path)
		} else if looksEncoded(data) {
			s.unreadable = err
			if err == nil {
				s.unreadable = fmt.Errorf("%s holds no CRL or OCSP response", path)
			}
		}
	}
	s.ref = formats.RefOf(s.data)
	return s, nil
}

// looksEncoded reports whether data starts like DER or gzip, or is text that is
// not one of our formats.
func looksEncoded(data []byte) bool {
	has := func(magic string) bool { return bytes.HasPrefix(data, []byte(magic)) }
	if has("0") || has("\x1f\x8b") {
		return true
	}
	decoded, err := text.Decode(data)
	return err == nil && !has("limelite/") && !slices.ContainsFunc(decoded, func(b byte) bool { return b < '\t' })
}

func readFile(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	data, err := io.ReadAll(io.LimitReader(f, limit+1))
	switch {
	case err != nil:
		return nil, err
	case len(data) == 0:
		return nil, fmt.Errorf("%s is empty", path)
	case int64(len(data)) > limit:
		return nil, fmt.Errorf("%s is too large, at over %d bytes", path, limit)
	}
	return data, nil
}

// mayBeIn reports whether leaf names the subject or, for an OCSP response, a
// pack that could hold it.
func (s *Subject) mayBeIn(leaf formats.Leaf) bool {
	if s.kind == formats.KindOCSP {
		return leaf.Kind == s.kind && leaf.Ref.Size > s.ref.Size
	}
	return leaf.Ref == s.ref && (s.kind == "" || s.kind == leaf.Kind)
}

var errOtherFile = errors.New("the proof is of another file")

// tiedTo checks that leaf commits to the subject, through pack if that is an
// OCSP response.
func (s *Subject) tiedTo(leaf formats.Leaf, pack []byte) error {
	switch {
	case !s.mayBeIn(leaf), s.kind != formats.KindOCSP && len(pack) > 0:
		return errOtherFile
	case s.kind != formats.KindOCSP:
		return nil
	case formats.RefOf(pack) != leaf.Ref:
		return errors.New("the proof's pack of OCSP responses is not the one that its leaf names")
	}
	responses, err := formats.ParsePack(pack)
	if err != nil {
		return &blob.MalformedError{Ref: leaf.Ref, Err: err}
	}
	if !slices.ContainsFunc(responses, func(der []byte) bool { return bytes.Equal(der, s.data) }) {
		return errOtherFile
	}
	return nil
}
