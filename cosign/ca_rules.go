package cosign

import (
	"cmp"
	"slices"

	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// A ruling is what one rule makes of one answer. The zero value accepts it.
type ruling struct {
	fault   string // ends where the name of a path can follow
	advice  string
	lagging bool // the log and the records differ, but not yet for too long
	undone  bool // the CA has gone back on a revocation, which stands all the same
}

// checkSubject puts one certificate to every path.
func (c *issuerCheck) checkSubject(s subject) {
	// Without fresh word of it, a certificate that is not revoked reads unknown.
	spokenOf := c.inScope(s) || c.lists.Vouched.Has(s.key.Fingerprint)
	listed := c.likely(s)
	var lagging, undone bool
	for _, p := range c.paths {
		reached, isRevoked := c.ask(p, s)
		var r ruling
		switch {
		case c.takesBack(p, s, reached):
			r.fault = "was revoked in the base release, but no longer reads revoked in"
		case reached != outside && isRevoked != c.logRevokes(p, s) && !c.eitherWay(p, s):
			r = c.againstTheLog(s)
		case listed != nil && p.carries(listed.Reason):
			r = c.readsListed(s)
		case reached != outside && isRevoked:
			r = c.readsRevoked(s)
		case s.logged != nil && p.carries(s.logged.Reason):
			r = c.readsUncovered(s)
		default:
			r = c.readsUnrevoked(p, s, reached != outside && spokenOf && len(s.others) == 0)
		}
		if r.fault != "" {
			c.blame(c.now.Issuer, s.serial, r.fault+" "+p.String(), p.delta)
			c.advise(r.advice)
		}
		lagging, undone = lagging || r.lagging, undone || r.undone
	}
	if lagging {
		c.lagging++
	}
	if undone {
		c.Logger.Warn("valid in the CA's records, but stays revoked because the CA once said so: issue a new certificate",
			"issuer", c.now.Issuer, "serial", s.serial.String(), "input", cmp.Or(s.logged, c.certain(s)).Input)
	}
}

// takesBack reports whether the release has lost a revocation that it owes.
func (c *issuerCheck) takesBack(p path, s subject, reached reach) bool {
	owed := revocationOf(c.debts, s.name, s.serial)
	switch {
	case owed == nil || !p.carries(owed.Reason):
		return false
	case owed.Reason == pki.ReasonHold:
		// What lifted a hold need not be kept, so only the records can say that it stands.
		return s.logged == nil && len(s.others) == 0 && s.status == revoked
	case s.status == valid && !s.unclear && !s.written.Before(owed.Date()):
		return false // the CA has gone back on it too
	case s.logged == nil || s.logged.Reason == pki.ReasonHold || !p.carries(s.logged.Reason):
		return c.rules.Classic // later rules carry it, and that has been checked
	}
	// Coverage must last too, unless it was by CT, which ends when a CT log is withdrawn.
	return reached != covered && c.inBaseUnder[s.name][s.serial] && !c.before.Manifest.CT && revocationOf(c.before, s.name, s.serial) != nil
}

// logRevokes reports whether the logged inputs make s read revoked.
func (c *issuerCheck) logRevokes(p path, s subject) bool {
	return s.logged != nil && p.carries(s.logged.Reason)
}

// eitherWay reports whether s is revoked, but in a channel only by its serial under
// another name. A filter has no names, so it says revoked, while a delta need not.
func (c *issuerCheck) eitherWay(p path, s subject) bool {
	return s.logged != nil && !p.carries(s.logged.Reason) && c.now.Revokes(s.serial, p.carries)
}

// againstTheLog rules on a filter that does not say what the logged inputs do.
func (c *issuerCheck) againstTheLog(s subject) ruling {
	switch {
	case s.logged != nil:
		return ruling{fault: "has a logged revocation, but gets the wrong answer from"}
	case s.status != revoked:
		return ruling{fault: "is not revoked, but reads revoked in"}
	}
	return ruling{} // a declaration left it out, and by chance the answer is right
}

// readsRevoked rules on a logged revocation or hold.
func (c *issuerCheck) readsRevoked(s subject) ruling {
	switch {
	case s.status == revoked || s.unclear && len(c.now.Revocations(s.serial)) < len(c.names):
		return ruling{}
	case !s.logged.Final():
		return c.readsHeld(s)
	case s.status == unstated:
		return ruling{}
	case s.written.Before(s.logged.Date()) && !c.tooLate(s.logged.Date()):
		return ruling{} // the list is older than the revocation
	case s.logged.Carried():
		c.contradicted = append(c.contradicted, *s.logged)
		return ruling{undone: true}
	case c.history()[s.logged.Input] && !c.lists.Anchored.Has(s.key.Fingerprint):
		return ruling{undone: true}
	}
	return ruling{fault: "is valid in the CA's records, but reads revoked in"}
}

// readsHeld rules on a logged hold that the records do not repeat. They may not say
// when it was lifted, so that counts from the CA's last logged word of it.
func (c *issuerCheck) readsHeld(s subject) ruling {
	lifted := len(c.byAll(s)) == 0
	switch {
	case s.status == unstated && !lifted:
		return ruling{}
	case !c.tooLate(c.wordOf(s.logged)):
		return ruling{lagging: true}
	case c.rules.Classic && !slices.ContainsFunc(c.byLogged(s), func(r pki.Revocation) bool { return len(r.Tie.Unless) == 0 }):
		return ruling{fault: "is no longer on hold, but reads revoked in", advice: adviseUpgrade}
	case lifted:
		return ruling{fault: "is on hold only on a CRL that the CA has replaced, but reads revoked in", advice: adviseCRL}
	}
	return ruling{fault: "is valid in the CA's records, but reads revoked in", advice: adviseCRL}
}

// readsListed rules on a certificate that the sets alone may revoke.
func (c *issuerCheck) readsListed(s subject) ruling {
	if s.logged = c.certain(s); s.logged == nil {
		return ruling{}
	}
	return c.readsRevoked(s)
}

// readsUncovered rules on a logged revocation that a path does not reach. Only
// coverage by CT leaves one out, and only the certificate shows what else does.
func (c *issuerCheck) readsUncovered(s subject) ruling {
	if s.certificate != nil && !c.now.Manifest.CT {
		return ruling{fault: "has a logged revocation, but is not covered by"}
	}
	return ruling{}
}

// readsUnrevoked rules on a certificate that the log does not revoke in a channel.
// Unless it is sure to read good, it may read unknown.
func (c *issuerCheck) readsUnrevoked(p path, s subject, good bool) ruling {
	if s.status != revoked || !p.carries(s.reason) {
		return ruling{}
	}
	if other := cmp.Or(s.logged, c.likely(s)); other != nil {
		// A CA that changes a reason may keep the date, which then says nothing of the lag.
		if c.tooLate(c.wordOf(other)) {
			return ruling{fault: "is revoked for another reason than the logged one, and reads good in", advice: adviseCRL}
		}
		return ruling{lagging: true}
	}
	// AsOf is that of the CRLs if there are any, so it says nothing of a response.
	missed := s.revokedBy().Before(c.now.AsOf) && (len(c.scopes) == 0 || c.inScope(s))
	switch {
	case good && (missed || c.owes(s.statement)):
		return ruling{fault: "is revoked, but reads good in", advice: c.adviseOn(s)}
	case c.owes(s.statement):
		return ruling{fault: "is revoked, but does not read so in", advice: c.adviseOn(s)}
	}
	return ruling{lagging: true}
}
