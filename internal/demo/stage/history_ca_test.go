package stage_test

import (
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/cosign"
	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/demo/simpki"
	st "github.com/limelite-pki/limelite/internal/testing/stagetest"
)

// inputLife is how long a CRL or an OCSP response stays fresh.
const inputLife = 30*time.Hour + time.Second

// An issuer is a CA's key.
type issuer struct {
	parent *issuer
	names  []*name
	outage int // releases for which it sends no CRL
	settings
}

func (is *issuer) key() formats.Issuer { return is.names[0].Issuer }
func (is *issuer) String() string      { return is.names[0].Name }

// A name is an issuer under one of its names, which has CRLs of its own.
type name struct {
	*simpki.CA
	issuer    *issuer
	leaves    []*simpki.Certificate
	unlisted  map[*simpki.Certificate]bool // revoked, and left off the CRL
	crlSigner *simpki.CA
	responder *simpki.CA
	base      []byte // the complete CRL that the publisher has, if a delta may follow it

	ocspHolds []time.Time // when each was sent that no later complete CRL has replaced
}

// found adds an issuer, with a cosigner of its own.
func (h *history) found(parent *issuer, f feed, cas ...*simpki.CA) {
	is := &issuer{parent: parent}
	for _, ca := range cas {
		is.names = append(is.names, &name{CA: ca, issuer: is, unlisted: map[*simpki.Certificate]bool{}, crlSigner: ca, responder: ca})
	}
	is.setFeed(f % feeds)
	h.issuers = append(h.issuers, is)
	records := filepath.Dir(st.Must(h.Write(is.String()+"/records/ca.pem", is.selves()))(h.T))
	st.Must(h.AddCA(h.T.Context(), is.String(), cosign.CA{Issuers: []formats.Issuer{is.key()}, Paths: []string{records}, MaxLag: 100 * simpki.Day}, 0))(h.T)
}

func (is *issuer) selves() (pem []byte) {
	for _, n := range is.names {
		pem = append(pem, simpki.PEM(n.Self)...)
	}
	return pem
}

// issue lets time pass while the CAs issue certificates.
func (h *history) issue() {
	for range 1 + h.rng.IntN(3) {
		h.Advance(time.Duration(1+h.rng.IntN(1<<(5+h.rng.IntN(7)))) * time.Minute)
		for _, is := range h.issuers {
			for _, n := range is.names {
				h.issueFrom(n)
			}
		}
	}
}

func (h *history) issueFrom(n *name) {
	notBefore := h.Now().Add(-time.Duration(h.rng.IntN(40)) * time.Hour)
	if h.chance(10) {
		notBefore = h.Now().Add(time.Duration(h.rng.IntN(100)) * time.Hour)
	}
	p := n.Precertificate(notBefore, time.Duration(2+h.rng.IntN(24))*simpki.Day, simpki.Profile{})
	scts, sightings := h.submit(p)
	c := p.Issue(scts...)
	n.leaves = append(n.leaves, c)
	h.oracle.issued(c, h.Now(), sightings)
}

// work lets a CA revoke, and tell the publisher what it does not fail to.
func (h *history) work(is *issuer) {
	if is.outage--; is.outage < 0 && h.chance(10) {
		is.outage = 1 + h.rng.IntN(4)
	}
	if is.joining {
		is.outage = 0
	}
	for _, n := range is.names {
		if is.joining {
			n.base = nil
		}
		h.revokeCAs(n)
		for _, c := range n.leaves {
			if !c.NotAfter.Before(h.Now()) {
				h.revoke(n, c)
			}
		}
		if !is.removed && is.outage <= 0 {
			h.changeSigners(n)
			h.sendCRL(n)
		}
	}
	if !is.removed {
		h.supply(is)
	}
}

func (h *history) finalReason() int { return pick(h, simpki.KeyCompromise, simpki.Superseded) }

func (h *history) revoke(n *name, c *simpki.Certificate) {
	final := c.Revoked() && c.Reason != simpki.Hold
	switch {
	case final && h.oracle.heardFinal(c) && h.chance(15):
		n.unlisted[c] = true
	case final:
	case c.Revoked() && h.chance(40):
		c.Restore()
	case h.chance(2):
		c.Revoke(h.Now(), h.finalReason())
	case !n.issuer.removed && h.chance(1):
		c.Revoke(h.Now(), h.finalReason())
		n.unlisted[c] = true
		h.sendResponse(n, c)
	case !c.Revoked() && h.chance(7):
		c.Revoke(h.Now(), simpki.Hold)
	}
	if !n.issuer.removed && h.chance(4) {
		h.sendResponse(n, c)
	}
}

func (h *history) revokeCAs(n *name) {
	for _, sub := range h.issuers {
		switch c := sub.names[0].Self; {
		case sub.parent != n.issuer:
		case c.Reason == simpki.Hold && h.chance(50):
			c.Restore()
		case !c.Revoked() && h.chance(10):
			c.Revoke(h.Now(), simpki.Hold)
		case !c.Revoked() && h.chance(2):
			c.Revoke(h.Now(), h.finalReason())
		}
	}
}

// changeSigners may appoint delegates, or revoke them and go back to the CA's own key.
func (h *history) changeSigners(n *name) {
	switch {
	case n.responder == n.CA && h.chance(20):
		n.crlSigner, n.responder = n.Delegate(h.Now()), n.Responder(h.Now())
		n.issuer.stated = n.issuer.stated || h.oracle.rules == 1
	case n.responder != n.CA && h.chance(15):
		for _, signer := range []*simpki.CA{n.crlSigner, n.responder} {
			signer.Self.Revoke(h.Now().Add(time.Second), h.finalReason())
			h.oracle.signerRevoked(signer)
		}
		n.crlSigner, n.responder = n.CA, n.CA
		h.Advance(time.Second)
	default:
		return
	}
	n.base = nil
}

func (h *history) sendCRL(n *name) {
	listed := slices.DeleteFunc(slices.Clone(n.Issued), func(c *simpki.Certificate) bool { return n.unlisted[c] })
	if n.base != nil && h.chance(40) {
		h.send(n.crlSigner.Delta(n.base, listed, h.Now(), inputLife))
		h.seen["delta CRL"]++
	} else {
		n.base = n.crlSigner.Shard("", listed, h.Now(), inputLife)
		n.ocspHolds = slices.DeleteFunc(n.ocspHolds, h.Now().After)
		h.send(n.base)
	}
	if n.crlSigner != n.CA {
		h.send(n.crlSigner.Self.DER)
		h.seen["delegated CRL"]++
	}
	h.newCRLs[n.issuer]++
	h.oracle.hearCRL(n, listed, h.Now())
}

func (h *history) sendResponse(n *name, c *simpki.Certificate) {
	h.send(n.responder.Respond(c, h.Now(), inputLife))
	if c.Reason == simpki.Hold {
		n.ocspHolds = append(n.ocspHolds, h.Now())
	}
	h.seen.note("delegated response", n.responder != n.CA)
	h.oracle.hearResponse(c, n.responder, h.Now())
}

// writeRecords gives each CA's cosigner the truth: index.txt or, since that cannot
// tell two names apart, certificates and a CRL of all that is revoked.
//
// It leaves out a revocation that is on no CRL and that the rules let the publisher
// lose. A CA that still had that in its records would be right to refuse.
func (h *history) writeRecords() {
	for _, is := range h.issuers {
		for _, n := range is.names {
			kept := slices.DeleteFunc(slices.Clone(n.Issued), func(c *simpki.Certificate) bool { return n.unlisted[c] && !h.oracle.surelyRevoked(c) })
			if len(is.names) == 1 {
				h.writeFile(is.String()+"/records/index.txt", (&simpki.CA{Issued: kept}).Index())
				continue
			}
			h.writeFile(is.String()+"/records/"+n.Name+".crl", n.Shard("", kept, h.Now(), inputLife))
			kept = slices.DeleteFunc(kept, func(c *simpki.Certificate) bool { return c.NotAfter.Before(h.Now()) })
			h.writeFile(is.String()+"/records/"+n.Name+".pem", simpki.PEM(kept...))
		}
	}
}

// writeFile dates a file by the simulated clock.
func (h *history) writeFile(name string, data []byte) string {
	path := st.Must(h.Write(name, data))(h.T)
	st.Check(h.T, os.Chtimes(path, h.Now(), h.Now()))
	return path
}
