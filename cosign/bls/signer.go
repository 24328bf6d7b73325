package bls

import "context"

// A Signer signs with a key that may be held elsewhere, such as in an HSM or an
// agent. A [*PrivateKey] is one.
type Signer interface {
	// Public returns the key that verifies the signatures. It is called often, and
	// must return the same key each time without waiting.
	Public() *PublicKey

	// SignContext returns what [PrivateKey.Sign] would. It may be asked for one
	// message many times, and by several goroutines at once. A failure is safe:
	// a cosigner records a release first, and asks again at its next poll.
	SignContext(ctx context.Context, msg []byte) (Signature, error)
}

// SignContext implements [Signer]. It never fails.
func (k *PrivateKey) SignContext(_ context.Context, msg []byte) (Signature, error) {
	return k.Sign(msg), nil
}
