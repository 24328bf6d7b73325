package auditor

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/crl"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// An outside compares the latest sealed release with what CAs and CT logs say.
type outside struct {
	*pass
	own    *Report
	r      *formats.Release
	now    *derive.Judged
	client *fetch.Client
}

func (p *pass) checkOutside(ctx context.Context, r *formats.Release) *Report {
	// The URLs are the publisher's choice.
	o := &outside{pass: p, own: new(Report), r: r, client: fetch.New(fetch.Options{Distrust: true, AllowPrivate: p.opts.AllowPrivate})}
	defer o.client.Close()
	var err error
	if o.now, err = p.judge(ctx, r); err != nil {
		// The release's own audit has charged what is malformed. It may have run in an
		// earlier pass, though, when nothing was missing.
		if !blob.IsMalformed(err) && !p.pruned(r, err) {
			o.own.unchecked(r.Number, err)
		}
		return o.own
	}
	for _, issuer := range p.opts.Issuers {
		if o.now.Find(issuer) == nil {
			o.own.doubt(NoRelease, r.Number, fmt.Sprintf("the last sealed release does not have the issuer %s", issuer))
		}
	}
	for _, check := range []func(context.Context) error{o.checkCAs, o.checkCopies, o.checkCT} {
		if err := check(ctx); err != nil {
			o.own.unchecked(r.Number, err)
		}
	}
	return o.own
}

// checkCopies judges the release again with the auditor's own CRLs and responses.
// A publisher behind a stale cache looks the same as one that holds them back,
// so nothing here is a finding.
func (o *outside) checkCopies(ctx context.Context) error {
	if len(o.opts.Inputs) == 0 && !o.opts.FetchCRLs {
		return nil
	}
	set, err := files.Read(ctx, o.opts.Inputs...)
	if err != nil {
		o.failed = err
		return err
	}
	fetched, err := o.fetchCRLs(ctx)
	if err != nil {
		return err
	}
	pool := pki.Pool{CRLs: slices.Concat(set.CRLs, fetched), Responses: set.Responses}
	for _, is := range o.now.Issuers {
		pool.Kept = append(pool.Kept, pki.Dossier{Issuer: is.Issuer, Certificates: is.Dossier.Certificates, Signers: is.Dossier.Signers, Anchors: is.Dossier.Anchors})
	}
	for _, copies := range pki.Gather(o.now.Rules, o.opts.Now(), pool, nil).Dossiers {
		if is := o.now.Find(copies.Issuer); is != nil && len(copies.CRLs)+len(copies.Responses) > 0 {
			o.checkNewer(is, copies)
			o.checkGap(is, copies, fetched)
		}
	}
	return o.checkDates(ctx, set.Certificates)
}

func (o *outside) checkNewer(is *derive.Issuer, copies pki.Dossier) {
	before := o.r.Time.Add(-o.opts.MaxLag)
	report := func(kind string, digest formats.Digest, more pki.Dossier, always bool) {
		_, v := rejudge(o.now, is, more)
		var serials []string
		f := Finding{Code: NewerInput, Release: o.r.Number, Issuer: is.Issuer, Input: digest}
		for _, r := range slices.Backward(v.Revoked) {
			if len(is.Revocations(r.Serial)) == 0 {
				f.Serial, serials = r.Serial, append(serials, r.Serial.String())
			}
		}
		stake := "no serial is at stake"
		if slices.Reverse(serials); len(serials) > 0 {
			stake = fmt.Sprintf("it revokes %d more serial(s): %s", len(serials), strings.Join(serials[:min(len(serials), 20)], ", "))
		}
		f.Detail = fmt.Sprintf("the %s %s of %s existed over %s before the release, which lacks it; %s", kind, digest, is.Name.Short(), o.opts.MaxLag, stake)
		if always || len(serials) > 0 {
			o.own.Inconclusive = appendNew(o.own.Inconclusive, f)
		}
	}
	for _, c := range copies.CRLs {
		if c.ThisUpdate.Before(before) && c.FreshAt(o.r.Time) && wouldBeCurrent(o.now, is, c) {
			report("CRL", c.Digest(), pki.Dossier{CRLs: []*pki.CRL{c}}, true)
		}
	}
	for _, resp := range copies.Responses {
		for s := range statuses(is, resp) {
			if s.Final && s.ThisUpdate.Before(before) && len(is.Revocations(s.Serial)) == 0 && !s.NextUpdate.Before(o.r.Time) {
				report("OCSP response", resp.Digest(), pki.Dossier{Responses: []*pki.Response{resp}}, false)
				break
			}
		}
	}
}

// checkGap looks for a CRL that would close a gap: one of the auditor's that was
// fresh at the release's time, or any that is being served now.
func (o *outside) checkGap(is *derive.Issuer, copies pki.Dossier, fetched []*pki.CRL) {
	if len(is.AllGaps()) == 0 {
		return
	}
	for _, c := range copies.CRLs {
		at := *o.now
		if slices.Contains(fetched, c) {
			at.Time = o.opts.Now()
		}
		_, v := rejudge(&at, is, pki.Dossier{CRLs: []*pki.CRL{c}})
		if slices.ContainsFunc(v.Scopes, func(s formats.Scope) bool { return !pki.HasScope(is.Scopes, s) }) {
			text := fmt.Sprintf("it has the gap %s for %s, which the auditor's CRL %s would close", is.AllGaps()[0].Code, is.Name.Short(), c.Digest())
			o.own.Inconclusive = appendNew(o.own.Inconclusive, Finding{Code: NeedlessGap, Release: o.r.Number, Issuer: is.Issuer, Input: c.Digest(), Detail: text})
		}
	}
}

// fetchCRLs downloads the CRLs that the logged CCADB reports and CRLs name.
func (o *outside) fetchCRLs(ctx context.Context) (crls []*pki.CRL, _ error) {
	if !o.opts.FetchCRLs {
		return nil, nil
	}
	disclosures, err := o.disclosed(ctx, o.now)
	if err != nil {
		return nil, err
	}
	var jobs []crl.Job
	add := func(urls []string) {
		for _, url := range urls {
			jobs = append(jobs, crl.Job{URL: url, Untrusted: true})
		}
	}
	for _, disclosed := range disclosures {
		if o.now.Find(disclosed.Key) != nil {
			add(slices.Concat(disclosed.Full, disclosed.Partitioned, disclosed.Partial))
		}
	}
	for _, is := range o.now.Issuers {
		for _, c := range is.Dossier.CRLs {
			add(c.URLs())
		}
	}
	ctx, cancel := context.WithTimeout(ctx, 10*time.Minute)
	defer cancel()
	// A CA that the auditor cannot reach either says nothing against the publisher.
	for _, r := range crl.Fetch(ctx, o.client, "", jobs, nil, nil) {
		if r.Err != nil {
			o.own.note(NotFetched, 0, r.Err.Error())
		} else if !slices.Contains(crls, r.CRL) {
			crls = append(crls, r.CRL)
		}
	}
	return crls, nil
}
