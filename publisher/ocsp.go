package publisher

import (
	"context"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/derive"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/files"
	"github.com/limelite-pki/limelite/internal/sources/ocsp"
)

// maxQuestions bounds what one release asks about one issuer's universe. The
// next asks about others, since these then have fresh responses.
const maxQuestions = 1 << 20

// ocspSource gives OCSP responses. Its questions depend on each issuer's universe
// and valid CRLs, so it asks them in finish.
type ocspSource struct{ d *draft }

func (ocspSource) Read(context.Context) (*files.Set, error) { return files.NewSet(), nil }

func (s ocspSource) finish(ctx context.Context, g *pki.Gathered) (err error) {
	g.Dossiers, err = s.d.askResponders(ctx, *g)
	return err
}

// askResponders asks OCSP about the certificates that have no CRL, and returns
// the dossiers with the answers.
func (d *draft) askResponders(ctx context.Context, g pki.Gathered) ([]pki.Dossier, error) {
	if !d.p.config.AsksOCSP() {
		return g.Dossiers, nil
	}
	var jobs []ocsp.Job
	for i, verdict := range pki.Judge(d.Rules, d.Release.Time, g.Dossiers) {
		more, err := d.ocspJobs(ctx, derive.NewIssuer(d.Rules, verdict, d.manifests[verdict.Issuer]), g.Dossiers[i], g.Issued[verdict.Issuer])
		if err != nil {
			return nil, err
		}
		jobs = append(jobs, more...)
	}
	if len(jobs) == 0 {
		return g.Dossiers, nil
	}
	// Work on the universe may have used up the time that was set aside.
	limited, cancel := context.WithTimeout(ctx, max(time.Until(d.remote.deadline), d.p.config.Deadline.Duration/3))
	defer cancel()
	responses, failures := ocsp.Fetch(limited, d.client, slices.Values(jobs), d.p.progress("OCSP"))
	for _, f := range failures {
		d.report.warn(f.Err.Error())
		d.fault(f.Issuer, f.Code, f.Err.Error())
	}
	fetched := map[formats.Digest]bool{}
	for _, r := range responses {
		fetched[r.Digest()] = true
		d.supply.Paths[r.Digest()] = "the fetched OCSP response " + r.Digest().String()
	}
	d.supply.Responses = append(d.supply.Responses, responses...)
	g = d.gather(pki.Pool{Responses: responses, Kept: g.Dossiers})
	g.Warnings = slices.DeleteFunc(g.Warnings, func(w pki.Warning) bool { return !fetched[w.Input] })
	d.reportRejected(g, responses)
	return g.Dossiers, ctx.Err()
}

// ocspJobs returns the questions about one issuer. Of a certificate that is not
// at hand only the serial is known, so those are asked about only if the issuer
// has no fresh CRL at all, and the config gives its responder.
func (d *draft) ocspJobs(ctx context.Context, is *derive.Issuer, dossier pki.Dossier, issued []*pki.Certificate) (jobs []ocsp.Job, _ error) {
	at, responder := d.Release.Time, d.supply.issuers[is.Issuer].OCSP
	if responder == "" && !d.p.config.Fetch.FollowCertificateURLs {
		return nil, nil
	}
	// A response is used again if it will still be fresh at the next release.
	until := at.Add(d.p.config.Schedule.Duration + d.p.config.Deadline.Duration)
	type named struct {
		ca  *pki.Certificate
		due func(formats.Serial) bool
	}
	names := map[formats.Digest]named{}
	for _, ca := range dossier.Certificates {
		if name := ca.Subject.Digest(); names[name].ca == nil {
			names[name] = named{ca, ocsp.Due(at, until, dossier.Responses, ca)}
		}
	}
	ask := func(job ocsp.Job, name formats.Digest) {
		for digest, n := range names {
			// An intermediate's own serial is its parent's to give, and may be a leaf's too.
			itself := job.Serial == n.ca.Serial && n.ca.Issuer.Digest() == digest
			if job.Issuer = n.ca; (name == digest || name == formats.Digest{}) && !itself && n.due(job.Serial) {
				jobs = append(jobs, job)
			}
		}
	}
	for _, c := range issued {
		if !needsStatus(at, is, c) {
			continue
		}
		if responder != "" {
			ask(ocsp.Job{URL: responder, Serial: c.Serial}, c.Issuer.Digest())
		} else if i := slices.IndexFunc(c.OCSPURLs(), func(url string) bool { return fetch.Host(url) != "" }); i >= 0 {
			ask(ocsp.Job{URL: c.OCSPURLs()[i], Untrusted: true, Serial: c.Serial}, c.Issuer.Digest())
		}
	}
	for _, ref := range is.Manifest.Shards {
		if responder == "" || len(is.Scopes)+len(is.Borrowed) > 0 || len(jobs) >= maxQuestions {
			break
		}
		err := d.shards.Read(ctx, is.Issuer, ref, func(shard *formats.Shard) error {
			for serial := range shard.Unexpired(at).All() {
				ask(ocsp.Job{URL: responder, Serial: formats.Serial(serial)}, ref.Name)
			}
			return nil
		})
		if err != nil {
			return nil, err
		}
	}
	return jobs, nil
}
