package pki

import (
	"bytes"
	"crypto"
	"errors"
	"slices"
	"sync"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/parallel"
	"github.com/limelite-pki/limelite/internal/rules"
)

// An input is a certificate, a CRL or a response.
type input interface{ Digest() formats.Digest }

// canonical returns the inputs in order of digest, without repeats. Everything
// starts here, which is why no result depends on the order of supply.
func canonical[T input](lists ...[]T) []T {
	type keyed struct {
		digest formats.Digest
		input  T
	}
	all := parallel.Map(slices.Concat(lists...), func(in T) keyed { return keyed{in.Digest(), in} })
	slices.SortStableFunc(all, func(a, b keyed) int { return a.digest.Compare(b.digest) })
	var inputs []T
	for _, k := range slices.CompactFunc(all, func(a, b keyed) bool { return a.digest == b.digest }) {
		inputs = append(inputs, k.input)
	}
	return inputs
}

// A node is a certificate whose key may sign inputs.
type node struct {
	*Certificate
	digest          formats.Digest
	key             formats.Issuer
	subject, issuer formats.Digest
	keyHash         string  // as in an OCSP ResponderID
	parents         []*node // the CA certificates whose name and key issued it
	attached        bool    // came with a response, and is in no dossier
}

func newNode(c *Certificate) *node {
	return &node{
		Certificate: c, digest: c.Digest(), key: c.Key(),
		subject: c.Subject.Digest(), issuer: c.Issuer.Digest(), keyHash: c.certID(crypto.SHA1).key,
	}
}

// issuedBy reports whether the key certified n.
func (n *node) issuedBy(key formats.Issuer) bool {
	return slices.ContainsFunc(n.parents, func(p *node) bool { return p.key == key })
}

// A graph records who certified whom. It is safe for concurrent use.
type graph struct {
	rules      rules.Set
	nodes      []*node // in order of digest
	cas        directory
	crlSigners directory                  // every CA, and the others that may sign CRLs
	responders map[formats.Issuer][]*node // by the key that certified them

	mu       sync.Mutex
	attached map[string]*node // the responders that came with responses, by their DER
}

// newGraph links the certificates, which must be canonical. It leaves out
// those that can sign nothing.
func newGraph(set rules.Set, certs []*Certificate) *graph {
	g := &graph{
		rules: set, cas: newDirectory(set), crlSigners: newDirectory(set),
		responders: map[formats.Issuer][]*node{}, attached: map[string]*node{},
	}
	for _, c := range certs {
		if !c.signsInputs() {
			continue
		}
		n := newNode(c)
		g.nodes = append(g.nodes, n)
		if c.IsCA {
			g.cas.add(n)
		}
		if c.IsCA || c.signsCRLs() {
			g.crlSigners.add(n)
		}
	}
	for i, parents := range parallel.Map(g.nodes, g.parentsOf) {
		n := g.nodes[i]
		if n.parents = parents; n.signsOCSP {
			for _, key := range keysOf(parents) {
				g.responders[key] = append(g.responders[key], n)
			}
		}
	}
	return g
}

// parentsOf returns nothing for the top of a chain, which is no error.
func (g *graph) parentsOf(n *node) []*node {
	parents, _ := g.cas.signers(&n.signed, n.issuer, n.authorityKeyID)
	return parents
}

// disowned reports whether the CA that n names as its issuer, by name and key
// identifier, did not sign it. The name alone could be that of an absent key.
func (g *graph) disowned(n *node) bool {
	named := g.cas.byHint[handle{n.issuer, string(n.authorityKeyID)}]
	if len(n.parents) > 0 || len(n.authorityKeyID) == 0 || !slices.ContainsFunc(named, func(p *node) bool { return p.key != n.key }) {
		return false
	}
	_, err := verifiers(g.rules, &n.signed, named)
	return errors.Is(err, errSignature)
}

// attach returns a node for a certificate that came with a response, or nil if
// it is unreadable. Nothing else can find the node.
func (g *graph) attach(der []byte) *node {
	g.mu.Lock()
	defer g.mu.Unlock()
	n, ok := g.attached[string(der)]
	if !ok {
		if c, err := ParseCertificate(der); err == nil {
			n = newNode(c)
			n.parents, n.attached = g.parentsOf(n), true
		}
		g.attached[string(der)] = n
	}
	return n
}

// tops returns the keys at the tops of chains: those that have signed
// themselves, and those that no other key in the graph has certified.
func (g *graph) tops() map[formats.Issuer]bool {
	selfSigned, certified := map[formats.Issuer]bool{}, map[formats.Issuer]bool{}
	for _, n := range g.nodes {
		switch {
		case !n.IsCA:
		case n.issuedBy(n.key):
			selfSigned[n.key] = true
		case len(n.parents) > 0:
			certified[n.key] = true
		}
	}
	tops := map[formats.Issuer]bool{}
	for _, n := range g.nodes {
		tops[n.key] = selfSigned[n.key] || !certified[n.key]
	}
	return tops
}

// below returns the CA certificates that chain to a root, or all of them if
// there are no roots. A root stands for every certificate of its name and key.
func (g *graph) below(roots []*Certificate) map[*node]bool {
	children := map[*node][]*node{}
	var queue []*node
	for _, n := range g.nodes {
		if len(roots) == 0 {
			queue = append(queue, n)
		}
		for _, p := range n.parents {
			children[p] = append(children[p], n)
		}
	}
	for _, root := range roots {
		for _, n := range g.cas.byName[root.Subject.Digest()] {
			if bytes.Equal(n.SPKI, root.SPKI) {
				queue = append(queue, n)
			}
		}
	}
	reached := map[*node]bool{}
	for i := 0; i < len(queue); i++ {
		if n := queue[i]; n.IsCA && !reached[n] {
			reached[n] = true
			queue = append(queue, children[n]...)
		}
	}
	return reached
}

// keysOf returns the keys of the nodes in order, without repeats.
func keysOf(nodes []*node) []formats.Issuer {
	var keys []formats.Issuer
	for _, n := range nodes {
		keys = append(keys, n.key)
	}
	return sortedKeys(keys)
}

func sortedKeys(keys []formats.Issuer) []formats.Issuer {
	slices.SortFunc(keys, formats.Issuer.Compare)
	return slices.Compact(keys)
}

// A chain is a list of certificates, each issued by the next.
type chain []*node

func (c chain) top() *node { return c[len(c)-1] }

// climb returns a shortest chain from start to each certificate that can be
// reached, the nearest first. All of a chain is usable, but for its top.
func climb(start []*node, usable func(*node) bool) []chain {
	var chains []chain
	seen := map[*node]bool{}
	extend := func(below chain, nodes []*node) {
		for _, n := range nodes {
			if !seen[n] {
				seen[n] = true
				chains = append(chains, append(slices.Clip(below), n))
			}
		}
	}
	extend(nil, start)
	for i := 0; i < len(chains); i++ {
		if top := chains[i].top(); usable(top) {
			extend(chains[i], top.parents)
		}
	}
	return chains
}
