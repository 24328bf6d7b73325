package pki

import (
	"bytes"
	"slices"

	"github.com/limelite-pki/limelite/formats"
)

// The tags of the GeneralName choices that have a normal form.
const (
	tagDNSName       = primitive + 2
	tagDirectoryName = constructed + 4
	tagURI           = primitive + 6
)

// A generalName is one GeneralName.
type generalName struct {
	tag   byte
	value []byte
}

// digest returns the hash of the name's DER, in normal form.
func (g generalName) digest() formats.Digest {
	value := g.value
	switch g.tag {
	case tagDirectoryName:
		value = Name(value).normal()
	case tagDNSName:
		value = lowerASCII(bytes.Clone(value))
	case tagURI:
		value = normalURI(value)
	}
	return formats.Sum(encode(g.tag, value))
}

// normalURI puts the scheme and host in lower case: RFC 5280, section 7.4.
func normalURI(uri []byte) []byte {
	uri = bytes.Clone(uri)
	scheme, rest, ok := bytes.Cut(uri, []byte(":"))
	if !ok {
		return uri
	}
	lowerASCII(scheme)
	if authority, ok := bytes.CutPrefix(rest, []byte("//")); ok {
		if end := bytes.IndexAny(authority, "/?#"); end >= 0 {
			authority = authority[:end]
		}
		lowerASCII(authority[bytes.LastIndexByte(authority, '@')+1:])
	}
	return uri
}

// PointDigest returns the digest that a distribution point with the given URL
// has in a scope.
func PointDigest(url string) formats.Digest { return generalName{tagURI, []byte(url)}.digest() }

// generalNames is a GeneralNames.
type generalNames []generalName

// names reads GeneralNames, of which there must be at least one.
func (r *reader) names(tag byte) generalNames {
	var names generalNames
	list := r.enter(tag)
	for list.more() {
		tag, value := list.next()
		names = append(names, generalName{tag, value})
	}
	if !list.done() || len(names) == 0 {
		r.fail()
		return nil
	}
	return names
}

// digests returns the digests in order, without repeats.
func (names generalNames) digests() []formats.Digest {
	var digests []formats.Digest
	for _, name := range names {
		digests = append(digests, name.digest())
	}
	slices.SortFunc(digests, formats.Digest.Compare)
	return slices.Compact(digests)
}

func (names generalNames) urls() []string {
	var urls []string
	for _, name := range names {
		if name.tag == tagURI {
			urls = append(urls, string(name.value))
		}
	}
	return urls
}

// directoryName returns the one directory name, or nil if there is not just one.
func (names generalNames) directoryName() Name {
	var found Name
	for _, name := range names {
		if name.tag == tagDirectoryName {
			if found != nil {
				return nil
			}
			found = name.value
		}
	}
	return found
}

// pointName reads an optional DistributionPointName. A relative name extends
// the name of the CRL's issuer.
func (r *reader) pointName(crlIssuer Name) generalNames {
	if !r.peek(constructed + 0) {
		return nil
	}
	var names generalNames
	choice := r.enter(constructed + 0)
	if rdn := choice.optional(constructed + 1); rdn != nil {
		names = generalNames{{tagDirectoryName, crlIssuer.child(rdn)}}
	} else {
		names = choice.names(constructed + 0)
	}
	r.leave(choice)
	return names
}

// reasons reads optional ReasonFlags, whose absence means all of them.
func (r *reader) reasons(tag byte) formats.Reasons {
	if !r.peek(tag) {
		return formats.AllReasons
	}
	return formats.Reasons(r.bits(tag)) & formats.AllReasons
}

// A point is a DistributionPoint.
type point struct {
	names     generalNames
	reasons   formats.Reasons
	crlIssuer Name
}

// parsePoints returns the readable points in a CRLDistributionPoints, with the
// defaults of RFC 5280, section 6.3.3, filled in.
func parsePoints(value []byte, issuer Name) []point {
	var points []point
	for list := open(value, tagSequence); list.more(); {
		r := list.enter(tagSequence)
		name := r // comes first, but may be relative to the last field
		r.optional(constructed + 0)
		p := point{reasons: r.reasons(primitive + 1), crlIssuer: issuer}
		if r.more() {
			p.names = r.names(constructed + 2)
			if p.crlIssuer = p.names.directoryName(); p.crlIssuer == nil {
				continue
			}
		}
		if name.peek(constructed + 0) {
			p.names = name.pointName(p.crlIssuer)
		}
		if r.done() && !name.bad {
			points = append(points, p)
		}
	}
	return points
}

func pointURLs(value []byte) []string {
	var urls []string
	for _, p := range parsePoints(value, nil) {
		urls = append(urls, p.names.urls()...)
	}
	return urls
}
