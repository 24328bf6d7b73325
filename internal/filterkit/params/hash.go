package params

import (
	"fmt"
	"strings"
)

// A Hash is the function that gives a key its probes. Its value is the hash mode
// in a cascade's file. Mozilla numbers its modes from 1 and refuses any that it
// does not know, so the modes that are Limelite's own keep far from those.
type Hash uint8

// The hashes. Only SHA256 is known to Mozilla's readers.
const (
	SHA256   Hash = 3
	SHA384   Hash = 129
	SHA3x256 Hash = 130
	SHA3x384 Hash = 131
	SHAKE128 Hash = 132
	SHAKE256 Hash = 133
	SipHash  Hash = 134
	BLAKE2b  Hash = 135
	Murmur3  Hash = 136
)

// Hashes returns every hash, the default first.
func Hashes() []Hash {
	return []Hash{SHA256, SHA384, SHA3x256, SHA3x384, SHAKE128, SHAKE256, SipHash, BLAKE2b, Murmur3}
}

// Known reports whether h is one of Hashes.
func (h Hash) Known() bool { return h == SHA256 || SHA384 <= h && h <= Murmur3 }

func (h Hash) String() string {
	switch {
	case h == SHA256:
		return "sha256"
	case h.Known():
		return [...]string{"sha384", "sha3-256", "sha3-384", "shake128", "shake256", "siphash-2-4", "blake2b", "murmur3"}[h-SHA384]
	}
	return fmt.Sprintf("mode %d", uint8(h))
}

// MarshalText returns the same as String.
func (h Hash) MarshalText() ([]byte, error) { return []byte(h.String()), nil }

// HashNames returns the name of each of Hashes.
func HashNames() (names []string) {
	for _, h := range Hashes() {
		names = append(names, h.String())
	}
	return names
}

// ParseHash reads a hash's name, whatever its letter case, hyphens and underscores.
func ParseHash(name string) (Hash, error) {
	bare := strings.NewReplacer("-", "", "_", "")
	for _, h := range Hashes() {
		if strings.EqualFold(bare.Replace(name), bare.Replace(h.String())) {
			return h, nil
		}
	}
	return 0, fmt.Errorf("hash %.40q is not one of %s", name, strings.Join(HashNames(), ", "))
}

// Warnings returns what an operator who chooses h must know.
func (h Hash) Warnings() (list []string) {
	if h != SHA256 {
		list = append(list, fmt.Sprintf("Mozilla's readers do not know the hash %s, and refuse a cascade that has it", h))
	}
	if h == SipHash || h == Murmur3 {
		list = append(list, fmt.Sprintf("%s does not resist collisions, so whoever chooses serials may be able to make a build fail", h))
	}
	return list
}
