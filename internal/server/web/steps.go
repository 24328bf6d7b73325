package web

import (
	"fmt"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// steps puts an answer in words, and decides nothing.
func (c *checker) steps(v *visit, a client.Answer, leaf *pki.Certificate) []note {
	own := a
	if a.Issuer != (formats.Issuer{}) { // its chain may have overridden the certificate's own answer
		found := c.view.Check(v.now, a.Issuer, leaf)
		own.Status, own.Reason, own.Detail = client.Unknown, client.Reason(found.Reason), found.Detail
		if found.Revoked {
			own.Status = client.Revoked
		} else if found.Good() {
			own.Status = client.Good
		}
	}
	steps := c.ownSteps(v, own, leaf)
	const title = "Is a CA in its chain revoked?"
	switch {
	case a.Status == client.Revoked && own.Status != client.Revoked:
		return append(steps, note{bad, title, "Yes, and that decides the answer: " + a.Detail + "."})
	case a.Status == client.Unknown && a.Reason != own.Reason:
		return append(steps, note{warning, title, "That is not settled, so the answer is unknown: " + a.Detail + "."})
	case a.Unchecked != "":
		return append(steps, note{warning, title, "That is not known: " + a.Unchecked + "."})
	}
	return steps
}

// ownSteps is for the certificate alone. The client tests its reasons in a fixed
// order, so each step before the answer's own has passed.
func (c *checker) ownSteps(v *visit, a client.Answer, leaf *pki.Certificate) []note {
	steps := []note{
		{Title: "Is its issuer in the release?"},
		{Title: "Is it unexpired?"},
		{Title: "Does the release cover it?"},
		{Title: "Is it absent from the filter's revocations?"},
		{Title: "Is the release fresh?"},
		{Title: "Does a fresh CRL or OCSP response speak of it?"},
	}
	at := 0
	pass := func(text string) { steps[at].Tone, steps[at].Text = good, "Yes. "+text; at++ }
	stop := func(t tone, text string) []note {
		steps[at].Tone, steps[at].Text = t, text
		for i := at + 1; i < len(steps); i++ {
			steps[i].Tone, steps[i].Text = neutral, "Not asked."
		}
		return steps
	}
	no := func(then string) []note { return stop(warning, "No: "+a.Detail+". "+then) }

	if a.Reason == client.ReasonUnknownIssuer {
		return no("It needs the CA's certificate at the publisher, and in the chain if you give one.")
	}
	pass(fmt.Sprintf("Its signature verifies under the key of %s.", leaf.Issuer.Short()))
	if a.Reason == client.ReasonExpired {
		return no("Filters drop a certificate when it expires.")
	}
	pass("It runs until " + date(leaf.NotAfter) + ".")
	if a.Reason == client.ReasonNotCovered {
		return no("A filter answers at random for a certificate that it was not built from, so it is not asked. A later release may cover it.")
	}
	key, lists := view.KeyOf(a.Issuer, leaf), c.view.Lists.Find(a.Issuer)
	exact := "The filter is exact for the certificates that it covers."
	switch {
	case c.view.Row(a.Issuer).ByCRL:
		pass("By CRL: the release has all of this issuer's revocations, so it need not know the certificate.")
		exact = "Its fingerprint is not among the issuer's revocations."
	case lists.Covered.Has(key.Fingerprint):
		pass("By list: the release has this certificate's fingerprint.")
	case c.view.Rules.Declares(lists.Declared, leaf.NotBefore):
		pass("By declaration: the publisher states that it has every certificate that this issuer dated before " + date(c.view.Rules.CompleteBefore(lists.Declared)) + ".")
	case c.view.Covers(key):
		pass("By CT: one of its SCTs falls in a span that the publisher has read of that log.")
	default:
		pass("Its serial is among the issuer's revocations.")
	}
	switch {
	case a.Status == client.Revoked:
		return stop(bad, "No. The filter has it as revoked or on hold. That stands in a gap, and in a stale release.")
	case a.Reason == client.ReasonDisputed:
		return stop(warning, "That is in doubt: "+a.Detail+".")
	case a.Status == client.Unknown && a.Reason != client.ReasonStale && a.Reason != client.ReasonGap:
		return stop(warning, "The policy does not let the filter answer: "+a.Detail+".")
	}
	pass(exact)
	if a.Reason == client.ReasonStale {
		return stop(warning, fmt.Sprintf("No. It is dated %s, and the policy allows %s. The certificate may have been revoked since.", ago(v.now, a.AsOf), span(v.policy.MaxAge)))
	}
	pass(fmt.Sprintf("It is dated %s, and the policy allows %s.", ago(v.now, a.AsOf), span(v.policy.MaxAge)))
	switch {
	case a.Reason == client.ReasonGap:
		return no("A revocation could be missing from the filter.")
	case lists.Vouched.Has(key.Fingerprint):
		pass("An OCSP response that was fresh at the release's time calls it good.")
	default:
		pass("It is in the scope of a CRL that was fresh at the release's time.")
	}
	return steps
}
