package files

import (
	"github.com/limelite-pki/limelite/formats"
)

// NewSet returns an empty Set.
func NewSet() *Set {
	return &Set{Paths: map[formats.Digest]string{}, folders: map[formats.Issuer][]string{}}
}

// Add appends what more holds and s lacks. more must not be used afterwards.
func (s *Set) Add(more *Set) {
	if len(s.Paths)+len(s.Lists)+len(s.Skipped) == 0 {
		*s = *more // spares hashing every certificate again
		return
	}
	s.add(more, func(d formats.Digest) string { return more.Paths[d] })
	for issuer, folders := range more.folders {
		s.folders[issuer] = append(s.folders[issuer], folders...)
	}
}

func (s *Set) add(more *Set, pathOf func(formats.Digest) string) {
	isNew := func(d formats.Digest) bool {
		_, seen := s.Paths[d]
		if !seen {
			s.Paths[d] = pathOf(d)
		}
		return !seen
	}
	for _, c := range more.Certificates {
		if isNew(formats.Sum(c.Raw)) {
			s.Certificates = append(s.Certificates, c)
		}
	}
	for _, c := range more.CRLs {
		if isNew(c.Digest()) {
			s.CRLs = append(s.CRLs, c)
		}
	}
	for _, r := range more.Responses {
		if isNew(r.Digest()) {
			s.Responses = append(s.Responses, r)
		}
	}
	s.Lists = append(s.Lists, more.Lists...)
	s.Skipped = append(s.Skipped, more.Skipped...)
}
