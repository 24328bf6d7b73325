package publisher

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/text"
	"github.com/limelite-pki/limelite/internal/publish/config"
	"github.com/limelite-pki/limelite/internal/rules/pki"
	"github.com/limelite-pki/limelite/internal/sources"
	"github.com/limelite-pki/limelite/internal/sources/files"
)

// A supply is what the request and the config offer, read but not judged.
type supply struct {
	*files.Set
	paths   []string // what was named directly
	roots   []*pki.Certificate
	issuers map[formats.Issuer]config.IssuerConfig
	owners  map[string]formats.Issuer // of the lists that the config names, by path

	sorted map[formats.Issuer][]files.List // what sortLists returned
}

// readSupply reads the local sources, and the files that the config names.
func (d *draft) readSupply(ctx context.Context) (*supply, error) {
	p, req := d.p, d.req
	s := &supply{Set: files.NewSet(), paths: slices.Concat(req.Paths, p.config.Inputs), issuers: map[formats.Issuer]config.IssuerConfig{}, owners: map[string]formats.Issuer{}}
	var lists []string
	for _, c := range p.config.Issuers {
		issuer, err := files.ReadIssuer(ctx, c.Certificate)
		if err != nil {
			return nil, err
		}
		if other, ok := s.issuers[issuer]; ok {
			return nil, fmt.Errorf("%s: %s and %s are one issuer, which takes one [[issuer]]", p.dir.ConfigPath(), other.Certificate, c.Certificate)
		}
		s.issuers[issuer] = c
		for _, path := range c.Lists {
			s.owners[path] = issuer
		}
		s.paths, lists = append(s.paths, c.Certificate), append(lists, c.Lists...)
	}
	// A list that is also in a folder must be found under the config's name for it.
	s.paths = append(lists, s.paths...)
	if err := sources.ReadInto(ctx, s.Set, d.localSources(s.paths)...); err != nil {
		return nil, err
	}
	inMemory := slices.Sorted(maps.Keys(req.Inputs))
	s.paths = append(s.paths, inMemory...)
	if requested := slices.Concat(req.Paths, inMemory); len(requested) > 0 && len(s.Certificates)+len(s.CRLs)+len(s.Responses)+len(s.Lists) == 0 {
		err := fmt.Errorf("%s holds no certificate, CRL, OCSP response or list", text.Printable(requested[0]))
		if len(s.Skipped) > 0 {
			err = fmt.Errorf("%w (%s)", err, s.Skipped[0])
		}
		return nil, err
	}
	if len(p.config.Roots) > 0 {
		roots, err := files.Read(ctx, p.config.Roots...)
		if err != nil {
			return nil, err
		}
		if s.roots = roots.Certificates; len(s.roots) == 0 {
			return nil, fmt.Errorf("the roots in %s hold no certificate", p.dir.ConfigPath())
		}
	}
	return s, nil
}

// sortLists gives each list to its issuer. One that fits none is skipped, unless
// it was named directly.
func (s *supply) sortLists(issued map[formats.Issuer][]*pki.Certificate, fallback formats.Issuer) (map[formats.Issuer][]files.List, error) {
	lists := map[formats.Issuer][]files.List{}
	for _, l := range s.Lists {
		if owner, ok := s.owners[l.Path]; ok && l.Issuer == (formats.Issuer{}) {
			l.Issuer = owner
		}
		issuer, err := s.Attribute(l, issued, fallback)
		switch {
		case err == nil:
			lists[issuer] = append(lists[issuer], l)
		case slices.Contains(s.paths, l.Path) && !errors.Is(err, files.ErrUnknownIssuer):
			return nil, err
		default:
			s.Skipped = append(s.Skipped, files.Skip{Path: l.Path, Err: err, Damaged: !errors.Is(err, files.ErrUnknownIssuer)})
		}
	}
	s.sorted = lists
	return lists, nil
}

// damaged reports whether a certificate may have been lost in a skipped file.
func (s *supply) damaged() bool {
	return slices.ContainsFunc(s.Skipped, func(skip files.Skip) bool { return skip.Damaged })
}

// has reports whether the object with that digest was supplied in this run.
func (s *supply) has(d formats.Digest) bool { return s.Paths[d] != "" }

// name returns the file that an input came from.
func (s *supply) name(d formats.Digest) string {
	if s.has(d) {
		return text.Printable(s.Paths[d])
	}
	return "logged input " + d.String()
}
