package publisher

import (
	"context"
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources/ccadb"
	"github.com/limelite-pki/limelite/internal/sources/crl"
	"github.com/limelite-pki/limelite/internal/sources/fetch"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A download is the CRL at one of an issuer's URLs.
type download struct {
	crl.Result
	issuer formats.Issuer
}

// crlJobs returns an issuer's CRL URLs, and the points of those that are
// disclosed as a complete set. The config's URLs take the place of CCADB's.
func (d *draft) crlJobs(dossier pki.Dossier, issued []*pki.Certificate) (jobs []crl.Job, partitions []formats.Digest) {
	is := d.remote.disclosed[dossier.Issuer]
	if c := d.supply.issuers[dossier.Issuer]; len(c.CRLs)+len(c.CRLShards) > 0 {
		is = ccadb.Issuer{Full: c.CRLs, Partitioned: c.CRLShards}
	}
	if is.Doubt != "" {
		d.report.warn(fmt.Sprintf("the CRL shards of %s do not count as a complete set: %s", nameOf(dossier), is.Doubt))
	}
	urls := map[string]bool{}
	add := func(list []string, job crl.Job) {
		for _, job.URL = range list {
			if !urls[job.URL] {
				urls[job.URL], jobs = true, append(jobs, job)
			}
		}
	}
	add(is.Partitioned, crl.Job{Shard: len(is.Partitioned) > 1})
	add(is.Partial, crl.Job{Shard: true})
	add(is.Full, crl.Job{})
	for _, c := range issued {
		if d.p.config.Fetch.FollowCertificateURLs && !c.NotAfter.Before(d.Release.Time) {
			add(slices.DeleteFunc(c.CRLURLs(), func(url string) bool { return fetch.Host(url) == "" }), crl.Job{Untrusted: true})
		}
	}
	// A full CRL that names its URL is a complete set of one.
	complete := is.Partitioned
	if len(complete) == 0 && len(is.Full) == 1 && is.Doubt == "" {
		complete = is.Full
	}
	for _, url := range complete {
		partitions = append(partitions, pki.PointDigest(fetch.WithoutUser(url)))
	}
	return jobs, partitions
}

// crlSource gives the CRLs at the URLs of the issuers that are known so far.
type crlSource struct{ d *draft }

func (s crlSource) Read(ctx context.Context) (*files.Set, error) {
	found := files.NewSet()
	if !s.d.p.config.Fetches() {
		return found, nil
	}
	ctx, cancel := s.d.downloadTime(ctx)
	defer cancel()
	s.d.fetchCRLs(ctx)
	for _, r := range s.d.remote.downloads {
		if r.CRL != nil && found.Paths[r.CRL.Digest()] == "" {
			found.CRLs = append(found.CRLs, r.CRL)
			found.Paths[r.CRL.Digest()] = fetch.Redact(r.URL)
		}
	}
	return found, nil
}

func (s crlSource) finish(_ context.Context, g *pki.Gathered) error { //nolint:unparam // implements finisher
	s.d.reportDownloads(*g)
	return nil
}

// fetchCRLs fills in the downloads, and each issuer's partitions.
func (d *draft) fetchCRLs(ctx context.Context) {
	// Only a trusted issuer's URLs are followed, and only from certificates that it signed.
	certificates := d.supply.Certificates
	if !d.p.config.Fetch.FollowCertificateURLs {
		certificates = slices.DeleteFunc(slices.Clone(certificates), func(c *pki.Certificate) bool { return !c.Under(d.Rules).IsCA })
	}
	held := map[formats.Digest]bool{}
	var kept []pki.Dossier
	for _, dossier := range d.kept {
		for _, c := range dossier.CRLs {
			held[c.Digest()] = !slices.Contains(d.req.Remove, dossier.Issuer)
		}
		kept = append(kept, pki.Dossier{Issuer: dossier.Issuer, Certificates: dossier.Certificates, Signers: dossier.Signers})
	}
	g := d.gather(pki.Pool{Certificates: certificates, Kept: kept})

	var jobs []crl.Job
	d.remote.partitions = map[formats.Issuer][]formats.Digest{}
	for _, dossier := range g.Dossiers {
		var own []crl.Job
		own, d.remote.partitions[dossier.Issuer] = d.crlJobs(dossier, g.Issued[dossier.Issuer])
		for _, job := range own {
			jobs, d.remote.downloads = append(jobs, job), append(d.remote.downloads, download{issuer: dossier.Issuer})
		}
	}
	if len(jobs) == 0 {
		return
	}
	cache := d.p.dir.Cache("crls")
	if d.preview {
		cache = ""
	}
	for i, r := range crl.Fetch(ctx, d.client, cache, jobs, func(digest formats.Digest) bool { return held[digest] }, d.p.progress("CRLs")) {
		d.remote.downloads[i].Result = r
	}
}

// reportDownloads names each URL that did not give its issuer a fresh CRL. That
// is only a warning while the last good CRL from there is fresh.
func (d *draft) reportDownloads(g pki.Gathered) {
	type owned struct {
		issuer formats.Issuer
		crl    formats.Digest
	}
	fresh := map[owned]bool{} // has a key for every valid CRL
	for _, dossier := range g.Dossiers {
		for _, c := range dossier.CRLs {
			fresh[owned{dossier.Issuer, c.Digest()}] = c.FreshAt(d.Release.Time)
		}
	}
	rejected := map[formats.Digest]pki.Rejection{}
	for _, r := range g.Rejected {
		rejected[r.Input] = r
	}
	for _, r := range d.remote.downloads {
		got := r.Last
		if r.CRL != nil {
			got = r.CRL.Digest()
		}
		isFresh, valid := fresh[owned{r.issuer, got}]
		code, detail := r.Code, "the CRL at "+fetch.Redact(r.URL)
		switch {
		case r.Err != nil:
			detail = r.Err.Error()
		case isFresh:
			continue
		case valid:
			code, detail = pki.GapStaleCRL, detail+" is past its nextUpdate"
		case rejected[got].Err != nil:
			code, detail = rejected[got].Code, detail+" was refused: "+rejected[got].Err.Error()
		default:
			code, detail = crl.GapMisplaced, detail+" is another issuer's"
		}
		if fresh[owned{r.issuer, r.Last}] {
			d.report.warn(detail + "; the last good CRL from there is still fresh")
		} else {
			d.report.warn(detail)
			d.fault(r.issuer, code, detail)
		}
	}
}
