package web

import (
	"fmt"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/filterkit/registry"
	"github.com/limelite-pki/limelite/internal/rules"
)

type frontPage struct {
	Verdict  note
	Notes    []note
	Commands commands

	Release *formats.Release // nil unless clients have one to get
	Age     string
	Filter  formats.Filter // the one that a client takes by default
	Bound   bound
	Seal    *sealing
	Signers []signer // the first few

	Issuers, Gapped int
	Gaps            []*issuer // the first few
	NoIssuers       string    // why they cannot be read

	Sizes *sizes // nil in an empty log
}

func (p *frontPage) note(t tone, title, text string) { p.Notes = append(p.Notes, note{t, title, text}) }

func (s *site) front(v *visit) (page, error) {
	p := &frontPage{Commands: v.commands()}
	if v.bundle != nil {
		s.describeCurrent(v, p)
	} else if v.bundleErr != nil {
		p.note(bad, "Clients have no bundle to fetch", s.explain(v.bundleErr)+".")
	}
	s.describeLog(v, p)
	if v.last != nil {
		p.Sizes = s.sizes(v)
	}
	has := func(t tone) bool { return slices.ContainsFunc(p.Notes, func(n note) bool { return n.Tone == t }) }
	switch {
	case has(bad):
		p.Verdict = note{bad, "The log is not healthy", "Clients or auditors are failing, for the reasons below."}
	case v.last == nil:
		p.Verdict = note{neutral, "Nothing is published yet", "The log is empty. Its first release comes with limelite publish."}
	case v.bundle == nil:
		p.Verdict = note{warning, "No release is sealed yet", "Clients have nothing to fetch until enough cosigners have signed one."}
	case has(warning):
		p.Verdict = note{warning, "The log works, with warnings", fmt.Sprintf("Clients with the publisher's policy accept release %d.", p.Release.Number)}
	default:
		p.Verdict = note{good, "The log is healthy", fmt.Sprintf("Release %d is sealed and fresh, and has no gaps.", p.Release.Number)}
	}
	return page{Template: "front", Title: "Overview", Section: "front", Body: p}, nil
}

func (s *site) describeCurrent(v *visit, p *frontPage) {
	r := v.bundle.Release
	p.Release, p.Age, p.Seal = r, ago(v.now, r.Time), s.sealing(v, v.bundle)
	p.Signers = first(12, p.Seal.Signers)
	if filters := charted(r).Filters; len(filters) > 0 {
		p.Filter = filters[max(0, slices.IndexFunc(filters, func(f formats.Filter) bool { return f.Format == registry.Preferred()[0] }))]
	}
	p.Bound = s.bound(v, r)

	if _, err := s.checker(v); err != nil {
		p.note(bad, fmt.Sprintf("A client cannot take release %d", r.Number), s.explain(err)+".")
	} else if i := slices.IndexFunc(r.Outputs(), func(l formats.Leaf) bool { return s.blob(v, "", l.Ref, "").Lost != "" }); i >= 0 {
		leaf := r.Outputs()[i]
		p.note(bad, "A published file is lost", fmt.Sprintf("The %s %.16s of release %d is %s.", leaf.Kind, leaf.Ref.Digest, r.Number, s.blob(v, "", leaf.Ref, "").Lost))
	} else {
		p.note(good, "The release verifies", "Its proofs, seal and filter pass a client's checks.")
	}

	switch end := r.Time.Add(v.policy.MaxAge); {
	case v.now.After(end):
		p.note(bad, "The release is stale", fmt.Sprintf("It passed the policy's maximum age %s. No certificate reads good until there is a new one.", ago(v.now, end)))
	case r.Time.Sub(v.now) > rules.ClockSkew:
		p.note(bad, "The release is dated in the future", "Clients refuse it until "+date(r.Time.Add(-rules.ClockSkew))+".")
	case end.Sub(v.now) < v.policy.MaxAge/4:
		p.note(warning, "The release will soon be stale", "It gives good answers for "+span(end.Sub(v.now))+" more.")
	default:
		p.note(good, "The release is fresh", "It gives good answers until "+date(end)+".")
	}
	p.describeSeal(v.policy)

	c, err := s.catalog(v, r)
	if err != nil {
		p.NoIssuers = s.explain(err)
		p.note(bad, "The gaps are not known", p.NoIssuers+".")
		return
	}
	p.Issuers, p.Gapped, p.Gaps = len(c.issuers), len(c.gapped), first(5, c.gapped)
	if p.Gapped > 0 {
		p.note(warning, "There are gaps", fmt.Sprintf("Revocation data is missing or stale for %d of %s.", p.Gapped, plural(p.Issuers, "issuer")))
	}
	var unanchored []string
	for _, is := range c.issuers {
		if is.lacksAnchor(v.policy) {
			unanchored = append(unanchored, is.Name)
		}
	}
	if len(unanchored) > 0 {
		p.note(warning, "The policy lacks an anchor", "Certificates of "+some(unanchored)+" can read unknown. limelite status names the anchor.")
	}
}

func (p *frontPage) describeSeal(policy *formats.Policy) {
	switch absent := missing(p.Seal.Signers); {
	case p.Seal.Unverified != "":
		p.note(bad, "The seal cannot be verified", p.Seal.Unverified+".")
	case len(policy.Cosigners) == 0:
		p.note(neutral, "There are no cosigners", "No CA, witness or auditor signs the releases.")
	case slices.ContainsFunc(p.Seal.Quorums, func(q quorum) bool { return q.Signed < q.Needed }):
		p.note(bad, "Too few cosigners signed", "Not signed by "+some(absent)+".")
	case len(absent) > 0:
		p.note(warning, "Not every cosigner signed", "Not signed by "+some(absent)+". A stricter policy would refuse the release.")
	default:
		p.note(good, "Every cosigner signed", "The seal has the signatures of "+plural(p.Seal.Signed, "cosigner")+".")
	}
	switch absent := missing(p.Seal.Witnesses); {
	case p.Seal.Checkpoint == nil: // the client's refusal says why
	case len(policy.Witnesses) == 0:
		p.note(neutral, "There are no witnesses", "Nobody confirms that all readers see the same log.")
	case !p.Seal.Witnessed:
		p.note(bad, "The witness quorum is missing", "The checkpoint is not cosigned by "+some(absent)+".")
	case len(absent) > 0:
		p.note(warning, "Not every witness cosigned", "The quorum is met without "+some(absent)+".")
	default:
		p.note(good, "The checkpoint is witnessed", "Every witness of the policy cosigned it.")
	}
}

// describeLog tells of what has happened since the release that clients get.
func (s *site) describeLog(v *visit, p *frontPage) {
	if v.logErr != nil {
		p.note(bad, "The log cannot be read", s.explain(v.logErr)+".")
		return
	}
	if v.bundle != nil && v.sealed > v.bundle.Release.Number {
		p.note(warning, fmt.Sprintf("Release %d has no bundle yet", v.sealed), "It is sealed, and clients get it once the publisher writes its bundle.")
	}
	if v.last == nil || v.last.Number == v.sealed {
		return
	}
	text := fmt.Sprintf("It is dated %s, and waits for its cosigners.", ago(v.now, v.last.Time))
	if v.checkpoint.CheckQuorum() != nil {
		text = fmt.Sprintf("It is dated %s, and its checkpoint lacks the witness quorum.", ago(v.now, v.last.Time))
	}
	if v.bundle != nil {
		text += fmt.Sprintf(" Clients keep release %d.", v.bundle.Release.Number)
	}
	p.note(warning, fmt.Sprintf("Release %d is not sealed", v.last.Number), text)
}
