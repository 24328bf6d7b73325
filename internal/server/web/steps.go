package web

import (
	"fmt"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/rules/view"
)

// steps puts an answer in words, and decides nothing. The client tests its
// reasons in a fixed order, so each step before the answer's own has passed.
func (c *checker) steps(v *visit, a client.Answer, leaf *pki.Certificate) []note {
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
	key, lists := view.KeyOf(a.Issuer, leaf), c.lists.Find(a.Issuer)
	switch {
	case lists.Covered.Has(key.Fingerprint):
		pass("By list: the release has this certificate's fingerprint.")
	case c.rules.Declares(lists.Declared, leaf.NotBefore):
		pass("By declaration: the publisher states that it has every certificate that this issuer dated before " + date(c.rules.CompleteBefore(lists.Declared)) + ".")
	default:
		pass("By CT: one of its SCTs falls in a span that the publisher has read of that log.")
	}
	switch {
	case a.Status == client.Revoked:
		return stop(bad, "No. The filter has it as revoked or on hold. That stands in a gap, and in a stale release.")
	case a.Status == client.Unknown && a.Reason != client.ReasonStale && a.Reason != client.ReasonGap:
		return stop(warning, "The policy does not let the filter answer: "+a.Detail+".")
	}
	pass("The filter is exact for the certificates that it covers.")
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
