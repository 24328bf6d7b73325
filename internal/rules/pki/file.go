package pki

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// A file is the work on one issuer: the inputs on offer, and those that count.
// Gather, Judge and Retain all admit inputs through it, so they cannot disagree.
type file struct {
	rules   rules.Set
	at      time.Time
	issuer  formats.Issuer
	own     []*node // the issuer's CA certificates
	graph   *graph
	anchors map[formats.Issuer]bool

	spellings   []Name
	carried     []revset.Group
	ownCRLsOnly bool

	crlOffers      []*crlOffer
	responseOffers []*responseOffer
	peerCRLs       []*crlOffer // withheld from the offers as estranged, and kept for a warning
	unverified     []*crlOffer // in its name, and signed by an algorithm that cannot be checked

	revokedLinks map[formats.Digest]Revocation // by the digest of the certificate

	sources  []*source
	yielded  []*source // of peers, where the issuer keeps its own list
	rejected []Rejection
}

// A crlOffer is a CRL with the certificates whose name and key signed it.
type crlOffer struct {
	*CRL
	name    formats.Digest
	signers []*node
	err     error // why there are none
}

func (g *graph) offerCRL(c *CRL) *crlOffer {
	o := &crlOffer{CRL: c, name: c.Issuer.Digest()}
	o.signers, o.err = g.crlSigners.signers(&c.signed, o.name, c.authorityKeyID)
	return o
}

// A responseOffer is the same for a response.
type responseOffer struct {
	*Response
	signers []*node
	err     error
}

// offerResponse looks for the signer among the issuer, its known responders
// and the certificates that came with the response.
func (f *file) offerResponse(r *Response) *responseOffer {
	var candidates []*node
	consider := func(nodes ...*node) {
		for _, n := range nodes {
			if n != nil && (r.responder == n.keyHash || r.responder == string(n.subject[:])) {
				candidates = append(candidates, n)
			}
		}
	}
	consider(f.own...)
	for _, der := range r.certificates {
		consider(f.graph.attach(der))
	}
	consider(f.graph.responders[f.issuer]...)
	o := &responseOffer{Response: r, err: errResponder}
	if len(candidates) > 0 {
		o.signers, o.err = verifiers(f.rules, &r.signed, candidates)
	}
	return o
}

// openFile checks the signatures in a dossier.
func openFile(set rules.Set, at time.Time, d Dossier) *file {
	f := &file{
		rules: set, at: at, issuer: d.Issuer, anchors: map[formats.Issuer]bool{},
		spellings: d.Spellings, carried: d.Carried, ownCRLsOnly: d.OwnCRLsOnly,
	}
	f.graph = newGraph(set, allUnder(set, canonical(d.Certificates, d.Signers)))
	for _, n := range f.graph.nodes {
		if n.IsCA && n.key == d.Issuer {
			f.own = append(f.own, n)
		}
	}
	if !set.Classic {
		f.guessSpellings(d)
	}
	for _, anchor := range d.Anchors {
		f.anchors[anchor] = true
	}
	f.crlOffers = parallel.Map(canonical(d.CRLs), f.graph.offerCRL)
	f.responseOffers = parallel.Map(canonical(d.Responses), f.offerResponse)
	return f
}

// names returns the issuer's names in order.
func (f *file) names() []formats.Digest {
	var names []formats.Digest
	for _, n := range f.own {
		names = append(names, n.subject)
	}
	slices.SortFunc(names, formats.Digest.Compare)
	return slices.Compact(names)
}

// named returns the issuer's certificates for one of its names.
func (f *file) named(name formats.Digest) []*node {
	return slices.DeleteFunc(slices.Clone(f.own), func(n *node) bool { return n.subject != name })
}

func (f *file) inFuture(t time.Time) bool { return t.After(f.at.Add(MaxSkew)) }

// admit sorts the offers into sources and rejections.
func (f *file) admit() {
	f.sources, f.rejected = nil, nil
	names := f.names()
	for _, o := range f.crlOffers {
		f.reject(o, f.admitCRL(o, names))
	}
	f.yieldToOwnLists()
	index := f.certIndex()
	for _, o := range f.responseOffers {
		f.reject(o, f.admitResponse(o, index))
	}
}

func (f *file) reject(in input, err error) {
	if err != nil {
		f.rejected = append(f.rejected, rejection(in.Digest(), err, f.issuer))
	}
}

// The text of these errors is published in the faults of manifests, and so in the table of gaps.
var (
	errFuture     = errors.New("it is dated in the future")
	errAttributes = errors.New("it lists attribute certificates only")
	errRevoked    = errors.New("the certificate of its signer, or one that it depends on, is revoked")
	errUntrusted  = errors.New("it does not chain to a trust root")
)

func (f *file) admitCRL(o *crlOffer, names []formats.Digest) error {
	var err error
	switch {
	case o.err != nil:
		err = o.err
	case f.inFuture(o.ThisUpdate):
		err = errFuture
	case o.onlyAttributes:
		err = errAttributes
	default:
		err = errNoIssuer
		before := len(f.sources)
		for _, name := range names {
			if name != o.name && !o.indirect {
				continue
			}
			var a authority
			if a, err = f.crlAuthority(o, name); err == nil {
				s := f.newSource(o, a, o.scope(name), o.ThisUpdate, o.NextUpdate)
				s.crl = o.CRL
				f.sources = append(f.sources, s)
			}
		}
		if len(f.sources) > before {
			return nil
		}
	}
	return fmt.Errorf("%s: %w", o.describe(), err)
}

func (f *file) admitResponse(o *responseOffer, own *certIndex) error {
	if err := o.Err(); err != nil {
		return err
	}
	general, authorized := f.responseAuthority(o)
	failure, before := errNoIssuer, len(f.sources)
	for i := range o.statuses {
		st := &o.statuses[i]
		named := own.lookup(st.id)
		if len(named) == 0 {
			continue
		}
		a, ok := general, authorized
		if !ok {
			a, ok = f.resignation(o, st)
		}
		switch {
		case !ok:
			failure = cmp.Or(o.err, errResponder)
		case f.inFuture(o.signedAt):
			failure = errFuture
		default:
			s := f.newSource(o, a, everything(named[0].subject), st.thisUpdate, st.nextUpdate)
			s.response, s.status = o.Response, st
			f.sources = append(f.sources, s)
		}
	}
	if len(f.sources) > before {
		return nil
	}
	return fmt.Errorf("%s: %w", o.describe(), failure)
}

func rejection(in formats.Digest, err error, issuers ...formats.Issuer) Rejection {
	code := GapUnauthorizedSigner
	switch {
	case errors.Is(err, errNoIssuer), errors.Is(err, errNotOwn):
		code = GapNoIssuer
	case errors.Is(err, errUntrusted):
		code = GapUntrustedIssuer
	case errors.Is(err, errSignature):
		code = GapBadSignature
	case errors.Is(err, errAlgorithm):
		code = GapUnsupportedAlgorithm
	case errors.Is(err, errRevoked):
		code = GapRevokedSigner
	case errors.Is(err, errFuture):
		code = GapFutureInput
	case errors.Is(err, errAttributes):
		code = GapUnusableCRL
	case errors.Is(err, errResponderFailed):
		code = GapOCSPError
	}
	return Rejection{in, issuers, code, err}
}

// dossier returns the inputs of the sources that keep accepts, with the signers
// and anchors that they need.
func (f *file) dossier(keep func(*source) bool) Dossier {
	d := Dossier{Issuer: f.issuer, Carried: f.carried, OwnCRLsOnly: f.ownCRLsOnly}
	needed := map[*node]bool{}
	for _, n := range f.own {
		d.Certificates = append(d.Certificates, n.Certificate)
		needed[n] = true
	}
	need := func(n *node) {
		if !needed[n] && !n.attached {
			d.Signers = append(d.Signers, n.Certificate)
			needed[n] = true
		}
	}
	for _, s := range f.sources {
		if !keep(s) {
			continue
		}
		if s.crl != nil {
			d.CRLs = append(d.CRLs, s.crl)
		} else {
			d.Responses = append(d.Responses, s.response)
			d.Spellings = append(d.Spellings, spelledAs(f.spellings, s.status.id)...)
		}
		for _, n := range s.links {
			need(n)
		}
		if s.anchor != nil {
			need(s.anchor)
			d.Anchors = append(d.Anchors, s.anchor.key)
		}
	}
	d.CRLs, d.Responses = slices.Compact(d.CRLs), slices.Compact(d.Responses)
	d.Signers, d.Anchors = canonical(d.Signers), sortedKeys(d.Anchors)
	d.Spellings = sortedNames(d.Spellings)
	if !f.rules.Classic {
		d.Parents = f.parents()
	}
	return d
}
