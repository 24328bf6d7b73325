package crl

import (
	"context"
	"encoding/pem"
	"errors"
	"fmt"
	"strings"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
)

// The limits on a download, in bytes.
const (
	maxSize          = pki.MaxCRLSize
	maxUntrustedSize = 128 << 20
)

// A download is the work for one URL.
type download struct {
	Job
	key  formats.Digest
	held version // zero if the caller holds nothing from this URL

	// A new body sets crl and fresh, a failure sets err, and a 304 neither.
	crl   *pki.CRL
	fresh version
	err   error
}

func (d *download) run(ctx context.Context, client *fetch.Client) error {
	request := fetch.Request{URL: d.URL, MaxSize: maxSize, ETag: d.held.ETag, LastModified: d.held.LastModified, Untrusted: d.Untrusted}
	if d.Untrusted {
		request.MaxSize = maxUntrustedSize
	}
	resp, err := client.Do(ctx, request)
	if err != nil || resp.NotModified {
		return fetch.Cause(err)
	}
	crl, err := decode(resp.Body)
	if err != nil {
		return err
	}
	scoped := len(crl.URLs()) > 0
	switch {
	case !crl.BelongsAt(d.URL) && !crl.BelongsAt(fetch.WithoutUser(d.URL)):
		return fmt.Errorf("%w: %s", errMisplaced, fetch.Redact(crl.URLs()[0]))
	case d.Shard && !scoped:
		return errUnscoped
	}
	d.crl, d.fresh = crl, version{crl.Digest(), resp.ETag, resp.LastModified, scoped}
	return nil
}

var (
	errNotCRL    = errors.New("the reply is not one CRL in DER or PEM")
	errMisplaced = errors.New("the CRL there says that it belongs at another URL")
	errUnscoped  = errors.New("the shard has no issuing distribution point with its URL")
)

// decode is stricter than the reader of files, which would unpack an archive
// that is far larger than the limit on a download.
func decode(body []byte) (*pki.CRL, error) {
	if crl, err := pki.ParseCRL(body); err == nil {
		return crl, nil
	}
	body, err := text.Decode(body)
	if err != nil {
		return nil, errNotCRL
	}
	var found []*pem.Block
	for block, rest := pem.Decode(body); block != nil; block, rest = pem.Decode(rest) {
		if strings.HasSuffix(block.Type, "CRL") {
			found = append(found, block)
		}
	}
	if len(found) == 1 {
		if crl, err := pki.ParseCRL(found[0].Bytes); err == nil {
			return crl, nil
		}
	}
	return nil, errNotCRL
}
