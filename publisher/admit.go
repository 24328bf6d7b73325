package publisher

import (
	"cmp"
	"context"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/logread/history"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/promise"
)

// Anyone can get responses from a CA without end, so an issuer may have only this many
// CRLs on the docket, and as many responses. A CRL with a new revocation is always taken,
// and such a response up to maxResponses.
const (
	maxDocket      = 256
	maxDocketBytes = 512 << 20
	maxResponses   = 2 * maxDocket
)

// Anyone can add to the unsigned part of a response, and every release would pay for it.
const (
	maxResponseBytes = 64 << 10
	maxAttached      = 4
)

// A refusal is why an input gets no receipt, in words that a stranger may read.
type refusal struct {
	status int
	why    string
}

func (r *refusal) Error() string { return r.why }

func unusable(format string, args ...any) error {
	return &refusal{http.StatusUnprocessableEntity, fmt.Sprintf(format, args...)}
}

// receiptTime returns the time from which a promise made at h can be kept. The last
// release may yet be sealed, and does not have the input.
func (p *Publisher) receiptTime(h *history.Head) (time.Time, error) {
	if h.Last == nil {
		return time.Time{}, unusable("the log has no release, and so no issuer")
	}
	now := p.opts.Now()
	at := later(now.UTC().Truncate(time.Second), h.Last.Time.Add(time.Second))
	if at.After(now.Add(promise.MaxAhead)) {
		return at, &refusal{http.StatusServiceUnavailable, fmt.Sprintf("release %d is dated ahead of the server's clock", h.Last.Number)}
	}
	return at, nil
}

// screen refuses an input for its form, and checks no signature.
func screen(in *promise.Input) error {
	switch {
	case in.CRL != nil && !in.CRL.Usable():
		return unusable("%s has an entry or a critical extension that cannot be understood", in)
	case in.CRL != nil:
	case in.Ref.Size > maxResponseBytes:
		return &refusal{http.StatusRequestEntityTooLarge, fmt.Sprintf("an OCSP response may have at most %d KiB", maxResponseBytes>>10)}
	case in.Response.Attached() > maxAttached:
		return unusable("%s has more than %d certificates attached", in, maxAttached)
	case in.Response.DeniesIssuance():
		return unusable("%s says that a serial was never issued, which is no revocation", in)
	}
	return nil
}

// admit returns the kind of leaf that an input gets at h, or "" if it has one.
func (p *Publisher) admit(ctx context.Context, h *history.Head, in *promise.Input) (formats.Kind, error) {
	at, err := p.receiptTime(h)
	switch {
	case err != nil:
		return "", err
	case at.After(in.Until):
		return "", unusable("%s is past its nextUpdate", in)
	}
	if err := screen(in); err != nil {
		return "", err
	}
	r := *h.Last
	r.Time = at
	issuer, err := p.issuerOf(ctx, &r, in)
	if err != nil {
		return "", err
	}
	docket, err := p.readDocket(ctx, h)
	if err != nil || slices.Contains(docket.refs, in.Ref) {
		return "", err
	}
	c, err := promise.NewCase(ctx, p.source, &r, issuer)
	if err != nil {
		return "", err
	}
	var others []*promise.Input
	var count, size int64
	for _, ref := range docket.refs {
		other, err := blob.Parse(ctx, p.source, ref, promise.ParseInput)
		if err != nil {
			return "", err
		}
		if other.Of(c.Dossier.Certificates) {
			others = append(others, other)
			if (other.CRL == nil) == (in.CRL == nil) {
				count, size = count+1, size+ref.Size
			}
		}
	}
	if in.CRL == nil && count >= maxResponses {
		return "", &refusal{http.StatusTooManyRequests, "the issuer has too many receipts for responses that still run: submit its CRL"}
	}
	if err := in.Rejection(c.With(in)); err != nil {
		return "", unusable("%v", err)
	}
	switch {
	case c.Omitted(in, others...) != nil:
		return kindUrgent, nil
	case count >= maxDocket || size >= maxDocketBytes:
		return "", &refusal{http.StatusTooManyRequests, "the input has no new revocation, and its issuer has too many receipts that still run"}
	}
	return kindSubmitted, nil
}

// issuerOf returns the issuer of r for which the input counts. It reads only
// certificates, so a forgery costs little.
func (p *Publisher) issuerOf(ctx context.Context, r *formats.Release, in *promise.Input) (none formats.Issuer, _ error) {
	set, err := rules.For(r)
	if err != nil {
		return none, err
	}
	table, err := blob.Parse(ctx, p.source, r.Issuers.Full, formats.ParseIssuers)
	if err != nil {
		return none, err
	}
	named := in.Issuers(table)
	inputs, err := derive.LoadSome(ctx, p.source, r, func(issuer formats.Issuer) bool { return slices.Contains(named, issuer) })
	if err != nil {
		return none, err
	}
	var signed []formats.Issuer
	var first error
	for _, ref := range inputs.Manifests {
		m := inputs.ByIssuer[ref.Issuer]
		m.CRLs, m.Packs, m.Carried = nil, nil, nil
		dossier, err := derive.Dossier(ctx, p.source, m)
		if err != nil {
			return none, err
		}
		v := in.Alone(set, r.Time, dossier)
		switch err := in.Rejection(v); {
		case err != nil:
			first = cmp.Or(first, unusable("%v", err))
		case in.CRL == nil && len(v.Revoked) == 0:
			first = cmp.Or(first, unusable("%s revokes nothing", in))
		case in.CRL != nil && in.CRL.CheckSignatureFrom(dossier.Certificates[0].SPKI) == nil:
			return m.Issuer, nil // before any other key of its name
		default:
			signed = append(signed, m.Issuer)
		}
	}
	if len(signed) == 0 {
		return none, cmp.Or(first, unusable("%s is not of an issuer that release %d has", in, r.Number))
	}
	return signed[0], nil
}

// logSubmitted logs an input that admit has taken, and returns the head that has it.
func (p *Publisher) logSubmitted(ctx context.Context, in *promise.Input, kind formats.Kind) (*history.Head, error) {
	h, err := p.readHead(ctx)
	if err != nil {
		return nil, err
	}
	if err := durable.Step(ctx, "blob", func() error { return p.store.PutBlob(in.DER) }); err != nil {
		return nil, err
	}
	if err := p.log.Append(ctx, h.Checkpoint.N, formats.Leaf{Kind: kind, Ref: in.Ref}.Marshal()); err != nil {
		return nil, err
	}
	// Cosigners read only a witnessed checkpoint, and a witness keeps what a backup may lack.
	if err := p.Witness(ctx); err != nil {
		return nil, err
	}
	return p.readHead(ctx)
}
