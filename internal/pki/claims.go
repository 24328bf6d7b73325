package pki

// A word is what one input says of one certificate.
type word uint8

const (
	saysUnknown word = iota // OCSP's unknown, or anything that cannot be understood
	saysGood                // OCSP's good, or removeFromCRL
	saysHeld
	saysRevoked
)

func wordFor(reason uint8) word {
	switch reason {
	case ReasonHold:
		return saysHeld
	case reasonRemove:
		return saysGood
	}
	return saysRevoked
}
