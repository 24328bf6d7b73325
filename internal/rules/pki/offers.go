package pki

import (
	"errors"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
)

var errNotNamed = errors.New("no certificate names its signer as cRLIssuer")

func (g *gatherer) offerCRLs(pool Pool) {
	offers := parallel.Map(pool.CRLs, g.graph.offerCRL)
	var delegators map[formats.Digest][]formats.Issuer
	if slices.ContainsFunc(offers, func(o *crlOffer) bool { return o.indirect }) {
		delegators = g.delegators(pool.Kept)
	}
	for _, o := range offers {
		namesakes := g.onlyTrusted(g.graph.cas.byName[o.name])
		if o.err != nil {
			g.reject(o, o.describe(), g.explain(o.err, o.Issuer), namesakes)
			g.noteUnverified(o, namesakes)
			continue
		}
		var issuers []formats.Issuer
		for _, n := range namesakes {
			if f := g.files[n.key]; slices.ContainsFunc(o.signers, func(s *node) bool { return !f.estranged(o, s, o.name) }) {
				issuers = append(issuers, n.key)
			} else {
				f.peerCRLs = append(f.peerCRLs, o)
			}
		}
		if o.indirect {
			issuers = slices.Concat(issuers, delegators[o.name], g.unseenDelegators(pool, o, offers))
		}
		for _, issuer := range sortedKeys(issuers) {
			g.files[issuer].crlOffers = append(g.files[issuer].crlOffers, o)
		}
		switch {
		case len(issuers) > 0:
		case slices.ContainsFunc(o.signers, func(n *node) bool { return n.IsCA }):
			g.reject(o, o.describe(), errUntrusted, namesakes)
		case o.indirect:
			g.reject(o, o.describe(), errNotNamed, nil)
		default:
			g.reject(o, o.describe(), g.explain(errNoIssuer, o.Issuer), nil)
		}
	}
}

// delegators returns, for each name, the issuers that have it as a cRLIssuer.
func (g *gatherer) delegators(kept []Dossier) map[formats.Digest][]formats.Issuer {
	delegators := map[formats.Digest][]formats.Issuer{}
	add := func(name Name, issuer formats.Issuer) {
		digest := name.Digest()
		if list := delegators[digest]; len(list) == 0 || list[len(list)-1] != issuer {
			delegators[digest] = append(list, issuer)
		}
	}
	for issuer, certs := range g.issued {
		for _, c := range certs {
			for _, p := range parsePoints(c.points, nil) {
				if p.crlIssuer != nil {
					add(p.crlIssuer, issuer)
				}
			}
		}
	}
	for _, d := range kept {
		for _, c := range d.CRLs {
			if c.indirect && g.files[d.Issuer] != nil {
				add(c.Issuer, d.Issuer)
			}
		}
	}
	return delegators
}

// unseenDelegators returns the issuers that may have named the signer of an indirect
// CRL in certificates that nobody supplies: those that it lists, and those with no
// full CRL in their own name. Only an issuer that it has authority for admits it.
func (g *gatherer) unseenDelegators(pool Pool, o *crlOffer, offers []*crlOffer) (issuers []formats.Issuer) {
	if g.rules.Classic || pool.Unseen == nil {
		return nil
	}
	for issuer, f := range g.files {
		mayDelegate := func(name formats.Digest) bool {
			if _, err := f.crlAuthority(o, name); err != nil || name == o.name {
				return false
			}
			for range o.entries(name) {
				return true
			}
			return !slices.ContainsFunc(offers, func(own *crlOffer) bool {
				return own.name == name && own.err == nil && includes(own.scope(name), everything(name))
			})
		}
		if pool.Unseen(issuer) && slices.ContainsFunc(f.names(), mayDelegate) {
			issuers = append(issuers, issuer)
		}
	}
	return issuers
}

func (g *gatherer) offerResponses(pool Pool) {
	type errand struct {
		file     *file
		response *Response
	}
	var errands []errand
	index := certIndex{nodes: slices.DeleteFunc(slices.Clone(g.graph.nodes), func(n *node) bool { return !n.IsCA })}
	sought := map[certID]bool{}
	for _, r := range pool.Responses {
		var named []*node
		for _, st := range r.statuses {
			found := index.lookup(st.id)
			if found == nil && !g.rules.Classic {
				if found = index.lookupKey(st.id); !sought[st.id] {
					sought[st.id] = true
					g.learnSpelling(st.id, g.onlyTrusted(found), pool.CRLs)
				}
			}
			named = append(named, found...)
		}
		issuers := keysOf(g.onlyTrusted(named))
		for _, issuer := range issuers {
			errands = append(errands, errand{g.files[issuer], r})
		}
		switch {
		case r.Err() != nil:
			g.rejected = append(g.rejected, rejection(r.digest, r.Err()))
		case named == nil:
			g.reject(r, r.describe(), errNoIssuer, nil)
		case issuers == nil:
			g.reject(r, r.describe(), errUntrusted, nil)
		}
	}
	offers := parallel.Map(errands, func(e errand) *responseOffer { return e.file.offerResponse(e.response) })
	for i, e := range errands {
		e.file.responseOffers = append(e.file.responseOffers, offers[i])
	}
}
