package pki

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/rules"
	"github.com/limelite-pki/limelite/internal/rules/revset"
)

// Gather sorts a pool by issuer.
//
// Each CA certificate in the pool makes an issuer, expired or not, and whether
// or not its own issuer is there, unless the key that it names is there and did
// not sign it. If there are roots it must chain to one, and they are the
// anchors; a root outside the pool is an issuer only if the pool has a CRL,
// response or leaf of its own. Otherwise the anchors are the keys at the tops of
// the pool's chains.
//
// A dossier gets the inputs that are valid for it, stale ones too, and only the
// signers and anchors that they need. Another CA's indirect CRL is valid only if
// a certificate of the issuer names that CA as cRLIssuer; see [Pool.Kept].
func Gather(set rules.Set, at time.Time, pool Pool, roots []*Certificate) Gathered {
	g, files := gather(set, at, pool, roots)
	disputes := map[formats.Issuer]revset.Disputes{}
	for i, ds := range parallel.Map(files, (*file).disputes) {
		if len(ds) > 0 {
			disputes[files[i].issuer] = ds
		}
	}
	return Gathered{
		Dossiers: parallel.Map(files, func(f *file) Dossier { return f.dossier(func(*source) bool { return true }) }),
		Issued:   g.issued,
		Rejected: g.rejections(files),
		Warnings: slices.Concat(parallel.Map(files, func(f *file) []Warning { return f.warnings(g.issued[f.issuer]) })...),
		Disputes: disputes,
	}
}

// gather returns the issuers' files in order, with their inputs admitted.
func gather(set rules.Set, at time.Time, pool Pool, roots []*Certificate) (*gatherer, []*file) {
	pool, roots = pool.merged(set), allUnder(set, roots)
	g := &gatherer{
		rules: set, at: at, graph: newGraph(set, canonical(signersIn(pool.Certificates), roots)),
		files: map[formats.Issuer]*file{}, issued: map[formats.Issuer][]*Certificate{},
		nonCAs: sync.OnceValue(func() map[formats.Digest]error { return whyNotCAs(pool.Certificates) }),
	}
	g.dropForged(pool.Kept, roots)
	g.openFiles(pool, roots)
	g.sortCertificates(pool.Certificates)
	g.offerCRLs(pool)
	g.offerResponses(pool)

	files := slices.SortedFunc(maps.Values(g.files), func(a, b *file) int { return a.issuer.Compare(b.issuer) })
	admitAll(files)
	return g, g.dropIdleRoots(files, pool.Certificates)
}

// merged returns the pool with the kept inputs in it, all canonical.
func (p Pool) merged(set rules.Set) Pool {
	kept := Pool{Certificates: certificatesIn(p.Kept)}
	for _, d := range p.Kept {
		kept.CRLs = append(kept.CRLs, d.CRLs...)
		kept.Responses = append(kept.Responses, d.Responses...)
	}
	p.Certificates = allUnder(set, canonical(p.Certificates, kept.Certificates))
	p.CRLs = canonical(p.CRLs, kept.CRLs)
	p.Responses = canonical(p.Responses, kept.Responses)
	return p
}

func certificatesIn(dossiers []Dossier) (certs []*Certificate) {
	for _, d := range dossiers {
		certs = append(append(certs, d.Certificates...), d.Signers...)
	}
	return certs
}

func signersIn(certs []*Certificate) []*Certificate {
	return slices.DeleteFunc(slices.Clone(certs), func(c *Certificate) bool { return !c.signsInputs() })
}

type gatherer struct {
	rules   rules.Set
	at      time.Time
	graph   *graph
	trusted map[*node]bool          // the CA certificates that make issuers
	forged  map[formats.Digest]bool // those that dropForged took out of the graph
	files   map[formats.Issuer]*file
	issued  map[formats.Issuer][]*Certificate

	rejected []Rejection                     // the inputs that no file was offered
	nonCAs   func() map[formats.Digest]error // see [whyNotCAs]
}

func (g *gatherer) reject(in input, what string, err error, claimed []*node) {
	g.rejected = append(g.rejected, rejection(in.Digest(), fmt.Errorf("%s: %w", what, err), keysOf(claimed)...))
}

// whyNotCAs says, by subject, why each certificate makes no issuer.
func whyNotCAs(certs []*Certificate) map[formats.Digest]error {
	usage := fmt.Errorf("%w: the certificate of that name lacks keyCertSign in its keyUsage", errNoIssuer)
	constraints := fmt.Errorf("%w: the certificate of that name lacks CA:TRUE in its basicConstraints", errNoIssuer)
	causes := map[formats.Digest]error{}
	for _, c := range certs {
		switch {
		case c.IsCA:
		case c.kind == kindCA:
			causes[c.Subject.Digest()] = usage
		default:
			causes[c.Subject.Digest()] = constraints
		}
	}
	return causes
}

// explain adds the cause to errNoIssuer if the issuer's certificate was
// supplied, so that nobody is sent to look for a file that is there.
func (g *gatherer) explain(err error, issuer Name) error {
	if !errors.Is(err, errNoIssuer) {
		return err
	}
	return cmp.Or(g.nonCAs()[issuer.Digest()], err)
}

// dropForged takes out each CA certificate that the key it names did not sign.
// A kept one stays: anyone can copy a name and a key identifier, and that must
// not cost an issuer its history.
func (g *gatherer) dropForged(kept []Dossier, roots []*Certificate) {
	settled := map[formats.Digest]bool{}
	for _, c := range append(certificatesIn(kept), roots...) {
		settled[c.Digest()] = true
	}
	g.forged = map[formats.Digest]bool{}
	var sound []*Certificate
	for _, n := range g.graph.nodes {
		if n.IsCA && !settled[n.digest] && g.graph.disowned(n) {
			g.forged[n.digest] = true
		} else {
			sound = append(sound, n.Certificate)
		}
	}
	if len(g.forged) > 0 {
		g.graph = newGraph(g.rules, sound)
	}
}

func (g *gatherer) openFiles(pool Pool, roots []*Certificate) {
	anchors := g.graph.tops()
	if len(roots) > 0 {
		clear(anchors)
		for _, root := range roots {
			anchors[root.Key()] = true
		}
	}
	g.trusted = g.graph.below(roots)
	for _, n := range g.graph.nodes {
		if !g.trusted[n] {
			continue
		}
		if g.files[n.key] == nil {
			g.files[n.key] = &file{rules: g.rules, at: g.at, issuer: n.key, graph: g.graph, anchors: anchors, ownCRLsOnly: pool.OwnCRLsOnly[n.key]}
		}
		g.files[n.key].own = append(g.files[n.key].own, n)
	}
	for _, d := range pool.Kept {
		if f := g.files[d.Issuer]; f != nil {
			f.spellings, f.carried = slices.Clip(d.Spellings), d.Carried
		}
	}
}

// onlyTrusted returns those of the nodes that make issuers.
func (g *gatherer) onlyTrusted(nodes []*node) []*node {
	return slices.DeleteFunc(slices.Clone(nodes), func(n *node) bool { return !g.trusted[n] })
}

func (g *gatherer) sortCertificates(certs []*Certificate) {
	trusted := map[formats.Digest]bool{}
	for n := range g.trusted {
		trusted[n.digest] = true
	}
	type origin struct {
		issuers []formats.Issuer
		err     error
	}
	origins := parallel.Map(certs, func(c *Certificate) origin {
		parents, err := g.graph.cas.signers(&c.signed, c.Issuer.Digest(), c.authorityKeyID)
		issuers := keysOf(g.onlyTrusted(parents))
		if err == nil && issuers == nil {
			err = errUntrusted
		}
		return origin{issuers, err}
	})
	for i, c := range certs {
		for _, issuer := range origins[i].issuers {
			g.issued[issuer] = append(g.issued[issuer], c)
		}
		switch err := origins[i].err; {
		case c.IsCA && g.forged[c.Digest()]:
			g.reject(c, c.describe(), errSignature, nil)
		case c.IsCA && !trusted[c.Digest()]:
			g.reject(c, c.describe(), errUntrusted, nil)
		case !c.IsCA && err != nil:
			g.reject(c, c.describe(), g.explain(err, c.Issuer), g.onlyTrusted(g.graph.cas.byName[c.Issuer.Digest()]))
		}
	}
}

// dropIdleRoots removes the trust roots that only complete chains.
func (g *gatherer) dropIdleRoots(files []*file, pool []*Certificate) []*file {
	supplied := map[formats.Issuer]bool{}
	for _, c := range pool {
		if c.IsCA {
			supplied[c.Key()] = true
		}
	}
	return slices.DeleteFunc(files, func(f *file) bool {
		hasLeaf := slices.ContainsFunc(g.issued[f.issuer], func(c *Certificate) bool { return !c.IsCA })
		idle := !supplied[f.issuer] && !hasLeaf && len(f.crlOffers)+len(f.responseOffers) == 0
		if idle {
			delete(g.issued, f.issuer)
		}
		return idle
	})
}

// rejections returns one rejection for each input that no file admitted.
func (g *gatherer) rejections(files []*file) []Rejection {
	admitted := map[formats.Digest]bool{}
	for _, f := range files {
		for _, s := range f.sources {
			admitted[s.input] = true
		}
	}
	all := g.rejected
	place := map[formats.Digest]int{}
	for _, f := range files {
		for _, r := range f.rejected {
			if i, ok := place[r.Input]; ok {
				all[i].Issuers = append(all[i].Issuers, f.issuer)
			} else if !admitted[r.Input] {
				place[r.Input] = len(all)
				all = append(all, r)
			}
		}
	}
	slices.SortFunc(all, compareRejections)
	return all
}
