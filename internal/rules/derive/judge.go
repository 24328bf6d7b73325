package derive

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/filter"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/blob"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/ctclaim"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Judged is a release's inputs, with what they prove at the release's time.
type Judged struct {
	*Inputs
	Release formats.Ref // of the release, unless it is a draft
	Rules   rules.Set
	Time    time.Time
	Issuers []*Issuer // in order

	// parkedLinks keep the chain whole for the CAs below an issuer that has left.
	parkedLinks map[formats.Issuer][]revset.Link

	// Logs is what the readings cover, in order. Followed also has an empty
	// interval for each log that covers nothing yet, so that a client can say so.
	Logs, Followed []filter.Interval
}

// An Issuer is one issuer's part of a Judged.
type Issuer struct {
	pki.Verdict
	Rules    rules.Set
	Manifest *formats.Manifest
	Dossier  pki.Dossier
	Name     pki.Name // one of its names, for messages
	Entries  int      // on its CRLs, with repeats

	// These are empty under rules 1.
	Disputes revset.Disputes
	Links    []revset.Link // with their status
	root     bool
	past     *revset.Carried // all that is carried but the groups

	spki     []byte
	names    []pki.Name // in order of digest, one for each
	anchored []pki.Vouch
	shed     bool // see Judged.Shed
}

// Find returns an issuer, or nil.
func (j *Judged) Find(issuer formats.Issuer) *Issuer {
	i, ok := slices.BinarySearchFunc(j.Issuers, issuer, func(is *Issuer, target formats.Issuer) int { return is.Issuer.Compare(target) })
	if !ok {
		return nil
	}
	return j.Issuers[i]
}

// Judge reads the inputs of r and judges them.
func Judge(ctx context.Context, blobs blob.Getter, r *formats.Release) (*Judged, error) {
	set, err := rules.For(r)
	if err != nil {
		return nil, err
	}
	in, err := Load(ctx, blobs, r)
	if err != nil {
		return nil, err
	}
	return in.judgeRelease(ctx, blobs, set, r)
}

func (in *Inputs) judgeRelease(ctx context.Context, blobs blob.Getter, set rules.Set, r *formats.Release) (*Judged, error) {
	if err := in.fitRules(set, r); err != nil {
		return nil, err
	}
	return in.judge(ctx, blobs, r.Ref(), set, r.Time)
}

// Under returns j's inputs as other rules judge them.
func (j *Judged) Under(ctx context.Context, blobs blob.Getter, set rules.Set) (*Judged, error) {
	if set == j.Rules {
		return j, nil
	}
	return j.judge(ctx, blobs, j.Release, set, j.Time)
}

func (in *Inputs) judge(ctx context.Context, blobs blob.Getter, release formats.Ref, set rules.Set, at time.Time) (*Judged, error) {
	dossiers, err := in.Dossiers(ctx, blobs)
	if err != nil {
		return nil, err
	}
	j := &Judged{Inputs: in, Release: release, Rules: set, Time: at}
	if err := j.cover(ctx, blobs); err != nil {
		return nil, err
	}
	anchors := false
	for i, verdict := range pki.Judge(set, at, dossiers) {
		is := NewIssuer(set, verdict, in.ByIssuer[verdict.Issuer])
		if err := is.describe(dossiers[i].Certificates, at); err != nil {
			return nil, &blob.MalformedError{Ref: in.Manifests[i].Ref, Err: err}
		}
		is.Dossier = dossiers[i]
		if is.Disputes, err = LoadDisputes(ctx, blobs, is.Manifest); err != nil {
			return nil, err
		}
		if is.past, err = loadPast(ctx, blobs, is.Manifest.Carried); err != nil {
			return nil, err
		}
		for _, crl := range dossiers[i].CRLs {
			is.Entries += crl.Len()
		}
		j.Issuers = append(j.Issuers, is)
		anchors = anchors || len(dossiers[i].Anchors) > 0
		dossiers[i].Anchors = nil
	}
	if anchors {
		for i, without := range pki.Judge(set, at, dossiers) {
			j.Issuers[i].anchored = differences(j.Issuers[i].Verdict, without)
		}
	}
	if set.Classic {
		return j, nil
	}
	return j, j.link(ctx, blobs)
}

func (j *Judged) cover(ctx context.Context, blobs blob.Getter) error {
	readings, err := j.LoadReadings(ctx, blobs)
	if err != nil {
		return err
	}
	for _, id := range slices.SortedFunc(maps.Keys(readings), formats.Digest.Compare) {
		r := readings[id]
		interval, ok, err := ctclaim.Coverage(r, j.Time)
		switch {
		case err != nil:
			return &blob.MalformedError{Ref: j.Readings[id], Err: err}
		case ok:
			j.Logs, j.Followed = append(j.Logs, interval), append(j.Followed, interval)
		case !r.Withdrawn && !r.Forked:
			high := ctclaim.Horizon(r, j.Time)
			j.Followed = append(j.Followed, filter.Interval{Log: id, Low: high + 1, High: high})
		}
	}
	return nil
}

// NewIssuer joins a verdict to its manifest. If each of the disclosed partitions
// has a fresh CRL, their union becomes one more scope for each name.
func NewIssuer(set rules.Set, v pki.Verdict, m *formats.Manifest) *Issuer {
	is := &Issuer{Verdict: v, Rules: set, Manifest: m}
	var unions []formats.Scope
	for _, point := range m.Partitions {
		i := slices.IndexFunc(v.Scopes, func(s formats.Scope) bool {
			return slices.Contains(s.Points, point) && s.Reasons == formats.AllReasons && s.CRLIssuer == formats.Digest{} && !s.Anchored
		})
		if i < 0 {
			return is
		}
		s := v.Scopes[i]
		if j := slices.IndexFunc(unions, func(u formats.Scope) bool { return u.Name == s.Name }); j >= 0 {
			unions[j].OnlyUsers, unions[j].OnlyCAs = unions[j].OnlyUsers && s.OnlyUsers, unions[j].OnlyCAs && s.OnlyCAs
		} else {
			s.Points, s.Disclosed = nil, true
			unions = append(unions, s)
		}
	}
	is.Scopes = slices.Concat(v.Scopes, unions)
	return is
}

// describe takes the issuer's key and names from its certificates.
func (is *Issuer) describe(certificates []*pki.Certificate, at time.Time) error {
	for _, c := range certificates {
		if c.Key() == is.Issuer {
			is.spki, is.names = c.SPKI, append(is.names, c.Subject)
		}
	}
	if is.spki == nil {
		return errors.New("the manifest has no certificate of its issuer")
	}
	if is.Manifest.Declared.After(at) {
		return errors.New("the manifest's declaration is dated after its release")
	}
	byDigest := func(a, b pki.Name) int { return a.Digest().Compare(b.Digest()) }
	slices.SortStableFunc(is.names, byDigest)
	is.names = slices.CompactFunc(is.names, func(a, b pki.Name) bool { return byDigest(a, b) == 0 })
	is.Name = is.names[0]
	return nil
}

// differences returns the certificates of which two verdicts say different things.
func differences(a, b pki.Verdict) []pki.Vouch {
	type statement struct {
		pki.Vouch
		revoked bool
		reason  uint8
	}
	makers := map[statement]uint8{} // a bit for each verdict
	for i, v := range []pki.Verdict{a, b} {
		for _, r := range slices.Concat(v.Revoked, v.Tied) {
			// A tie names its own anchor.
			if !r.Tie.Anchored() {
				makers[statement{pki.Vouch{Name: r.Name, Serial: r.Serial}, true, r.Reason}] |= 1 << i
			}
		}
		for _, vouch := range v.Vouched {
			makers[statement{Vouch: vouch}] |= 1 << i
		}
	}
	var out []pki.Vouch
	for s, bits := range makers {
		if bits != 0b11 {
			out = append(out, s.Vouch)
		}
	}
	return out
}

// Revocations returns the revocations of a serial, one for each name that it
// is revoked under.
func (is *Issuer) Revocations(serial formats.Serial) []pki.Revocation {
	if is == nil {
		return nil
	}
	return pki.OfSerial(is.Revoked, serial)
}

// ByCRL reports whether the issuer's revocations are in sets, and not in filters.
func (is *Issuer) ByCRL() bool { return is.Manifest.Coverage == formats.CoverageCRL }

// Filtered returns the issuer, which may be nil, with only the revocations that
// go in filters.
func (is *Issuer) Filtered() *Issuer {
	if is == nil || !is.ByCRL() {
		return is
	}
	none := *is
	none.Revoked = nil
	return &none
}

// Speaks reports whether fresh CRLs speak of c.
func (is *Issuer) Speaks(c *pki.Certificate) bool {
	return pki.InScope(is.Scopes, is.Borrowed, is.Own, c)
}

// Revokes reports whether the serial is revoked, under any name, for a reason
// that a channel carries.
func (is *Issuer) Revokes(serial formats.Serial, carries func(reason uint8) bool) bool {
	return slices.ContainsFunc(is.Revocations(serial), func(r pki.Revocation) bool { return carries(r.Reason) })
}
