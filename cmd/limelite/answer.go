package main

import (
	"cmp"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/limelite-pki/limelite/client"
	"github.com/limelite-pki/limelite/internal/rules/pki"
)

// An explained is an answer with all that check says about it.
type explained struct {
	client.Answer
	Subject   string          `json:"subject"`
	VouchedBy client.Vouchers `json:"vouched_by"`
	Note      string          `json:"note,omitempty"` // on what the answer is not about
	Next      string          `json:"next,omitempty"` // what to do about an unknown
}

func explain(db *client.DB, now time.Time, chain []*pki.Certificate) (*explained, error) {
	der := make([][]byte, len(chain))
	for i, c := range chain {
		der[i] = c.Raw
	}
	a, err := db.CheckDER(now, der...)
	if err != nil {
		return nil, err
	}
	vouchers, err := db.Vouchers(a)
	if err != nil {
		return nil, err
	}
	first := chain[0]
	e := &explained{Answer: a, Subject: first.Subject.Short(), VouchedBy: vouchers, Next: remedy(a.Reason)}
	switch {
	case first.IsCA && slices.ContainsFunc(chain[1:], func(c *pki.Certificate) bool { return !c.IsCA }):
		e.Note = "this answer is about a CA, since it came first: to check the certificate after it, put that first"
	case len(chain) == 1 && a.Status == client.Good && a.Unchecked != "":
		e.Note = "it came alone, so the CAs above it were not checked"
	}
	return e, nil
}

func remedy(reason client.Reason) string {
	return map[client.Reason]string{
		client.ReasonUnknownIssuer: "give its issuer's certificate too; if the release lacks that CA, run limelite update or ask the publisher to add it",
		client.ReasonExpired:       "renew the certificate: a release says nothing of expired ones",
		client.ReasonNotCovered:    "if it is new, run limelite update after the next release; otherwise ask the publisher to add it",
		client.ReasonMissingAnchor: "if you trust that key, add the anchor line to your policy, and run limelite update --policy FILE",
		client.ReasonNotSignedByCA: "run limelite update once its CA has co-signed a release; limelite status shows who signed",
		client.ReasonStale:         "run limelite update",
		client.ReasonDisputed:      "treat it as revoked until its CA says otherwise; the publisher needs a usable CRL or OCSP response",
		client.ReasonCAInDoubt:     "treat it as revoked until its whole chain checks as good",
		client.ReasonNoChain:       "give its chain, and name its root on an anchor line of the policy; each CA below that root needs a fresh CRL",
		client.ReasonGap:           "run limelite update; if the gap stays, the publisher needs a fresh CRL or OCSP response from the CA",
	}[reason]
}

func (e *explained) print(w io.Writer, now time.Time) {
	shade := map[client.Status]colour{client.Good: green, client.Revoked: red, client.Unknown: yellow}[e.Status]
	fmt.Fprint(w, shade.paint(w, string(e.Status)))
	if e.Reason != "" {
		fmt.Fprintf(w, " (%s)", e.Reason)
	}
	fmt.Fprintln(w, " -", e.Detail)
	v := e.VouchedBy
	printField(w, "  certificate", fmt.Sprintf("%s, serial %s", e.Subject, e.Serial))
	printField(w, "  release", fmt.Sprintf("%d of %s, as of %s", e.Release, v.Origin, dated(e.AsOf, now)))
	alone := len(v.Cosigners)+len(v.Witnesses) == 0
	switch {
	case alone:
		printField(w, "  trust", "only the log's key vouches for this: not signed by its CA, or by any witness or cosigner")
	case e.SignedByCA != "":
		printField(w, "  trust", "signed by its CA "+e.SignedByCA)
	case e.Status != client.Unknown:
		printField(w, "  trust", "not signed by its CA")
	}
	if !alone {
		printField(w, "  cosigners", cmp.Or(listSigners(v.Cosigners), "none"))
		printField(w, "  witnesses", cmp.Or(strings.Join(v.Witnesses, ", "), "none"))
	}
	if e.Unchecked != "" {
		printField(w, "  chain", e.Unchecked)
	}
	if e.Note != "" {
		printField(w, "  note", e.Note)
	}
	if e.Next != "" {
		printField(w, "  next", e.Next)
	}
}
