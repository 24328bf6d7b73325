package stage_test

import (
	"slices"
	"time"

	"github.com/limelite-pki/limelite/internal/demo/simpki"
)

// A question is a certificate, as one client asks about it.
type question struct {
	name     *name // that issued it
	c        *simpki.Certificate
	channel  string
	now      time.Time
	chain    bool // it comes with the CAs above it
	anchored bool // the client's policy names the root
}

// inChannel reports whether a channel carries a reason, which may be zero for none.
func inChannel(channel string, reason int) bool {
	return reason == simpki.KeyCompromise || reason != 0 && channel == "all"
}

// answers returns what the rules allow for the certificate itself. That is one
// answer, unless they leave open whether it is covered or its revocation is kept.
func (o *oracle) answers(q question) (allowed []string) {
	i, f := o.issuers[q.name.issuer], o.of(q.c)
	switch {
	case !i.present:
		return []string{"unknown-issuer"}
	case q.c.NotAfter.Before(q.now):
		return []string{"expired"}
	}
	reasons := []int{f.reason()}
	if f.mayBeLost {
		reasons = append(reasons, 0)
		if f.wasHeld { // the hold that came before it may show again
			reasons = append(reasons, simpki.Hold)
		}
	}
	for _, reason := range reasons {
		for _, covered := range o.coverage(i, q.c, reason) {
			allowed = append(allowed, o.answer(q, reason, covered))
			// A filter has no names, so two revocations of one serial share their channels.
			if twin := o.twin(q); twin != nil && reason != 0 && !i.byCRL && twin.Reason == simpki.KeyCompromise {
				allowed = append(allowed, o.answer(q, twin.Reason, covered))
			}
		}
	}
	if f.mayBeDisputed && o.rules > 1 && !slices.Equal(allowed, []string{"revoked"}) {
		allowed = append(allowed, "disputed")
	}
	slices.Sort(allowed)
	return slices.Compact(allowed)
}

func (o *oracle) answer(q question, reason int, covered bool) string {
	i, f := o.issuers[q.name.issuer], o.of(q.c)
	life := q.c.NotAfter.Sub(q.c.NotBefore)
	switch {
	case !covered:
		return "not-covered"
	case inChannel(q.channel, reason):
		return "revoked"
	case i.lifetime != 0 && life > i.lifetime:
		o.seen["over the lifetime"]++
		return "not-covered"
	case slices.ContainsFunc(i.limits, func(l limit) bool { return life > l.lifetime && !q.c.NotBefore.After(l.until) }):
		o.seen["over an earlier lifetime"]++
		return "not-covered"
	case o.freshUntil[q.c.CA].Before(o.time) && (reason != 0 || f.vouchedUntil.Before(o.time)):
		return "gap"
	}
	twin := o.twin(q)
	o.seen.note("serial revoked under another name", twin != nil && reason == 0 && o.surelyRevoked(twin) && twin.NotAfter.After(o.time))
	o.seen.note("good though newer than the release", f.issuedAt.After(o.time))
	return "good"
}

// twin returns the certificate with the same key and serial under another name, or nil.
func (o *oracle) twin(q question) *simpki.Certificate {
	for _, n := range q.name.issuer.names {
		if i := slices.IndexFunc(n.Issued, func(c *simpki.Certificate) bool { return n != q.name && c.Serial == q.c.Serial }); i >= 0 {
			return n.Issued[i]
		}
	}
	return nil
}

// coverage says whether the release covers c, if it is revoked for that reason.
// It has both values where the rules promise neither.
func (o *oracle) coverage(i *issuerFacts, c *simpki.Certificate, reason int) []bool {
	f, ct := o.of(c), i.feed == byCT
	switch {
	case i.byCRL, reason != 0 && !ct, ct && f.inCT(i.ctSince):
		return []bool{true}
	case f.supplied && f.suppliedBy == byIndex && c.NotBefore.After(f.issuedAt):
		// A row has no notBefore, so a postdated one may leave the list before the declaration reaches it.
		return []bool{true, false}
	case f.supplied:
		return []bool{true}
	case ct && f.inCT(time.Time{}):
		// Coverage by CT resumes after the last entry that was passed over, whichever that was.
		return []bool{true, false}
	}
	return []bool{false}
}

// chainAnswers is like answers, and also looks at the CAs above the certificate.
func (o *oracle) chainAnswers(q question) []string {
	own := o.answers(q)
	if !q.chain && (o.rules == 1 || !o.issuers[q.name.issuer].present) {
		return own
	}
	verdict := "revoked"
	if !q.chain && (!q.anchored || !o.linkedToRoot(q.name.issuer)) {
		verdict = "ca-in-doubt"
	}
	var may []string
	for is := q.name.issuer; is.parent != nil && (q.chain || o.hasLink(is)); is = is.parent {
		i, parent, f := o.issuers[is], o.issuers[is.parent], o.of(is.names[0].Self)
		reason := f.reason()
		if !parent.present {
			if reason = f.sealedReason; !i.linked {
				continue
			}
		}
		switch {
		case inChannel(q.channel, reason):
			o.seen.note("revoked by its chain", q.chain)
			o.seen.note("revoked by its anchor's links", !q.chain && verdict == "revoked")
			o.seen.note("CA revoked by a removed parent", !parent.present)
			return unlessRevoked(own, verdict)
		case f.wasHeld && o.rules > 1 && o.freshUntil[is.parent.names[0].CA].Before(o.time):
			// Only a fresh CRL clears a CA that was on hold.
			may = append(may, "ca-in-doubt")
		default:
			o.seen.note("CA's hold lifted", f.wasHeld && reason == 0)
		}
	}
	if slices.Equal(own, []string{"revoked"}) {
		return own
	}
	return append(own, may...)
}

// linkedToRoot reports whether the release has each link from an issuer to its root.
func (o *oracle) linkedToRoot(is *issuer) bool {
	return is.parent == nil || o.hasLink(is) && o.linkedToRoot(is.parent)
}

// hasLink reports whether the release links an issuer to its parent. Either may have left.
func (o *oracle) hasLink(is *issuer) bool {
	return o.issuers[is].linked || o.issuers[is].present && o.issuers[is.parent].present
}

// unlessRevoked puts a CA's verdict in the place of each answer but revoked.
func unlessRevoked(own []string, verdict string) []string {
	for i := range own {
		if own[i] != "revoked" {
			own[i] = verdict
		}
	}
	slices.Sort(own)
	return slices.Compact(own)
}
