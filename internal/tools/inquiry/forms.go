package inquiry

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"math/big"
	"os"
	"path/filepath"
	"time"

	"github.com/limelite-pki/limelite/formats"
	"github.com/limelite-pki/limelite/internal/base/durable"
	"github.com/limelite-pki/limelite/internal/blob"
)

// The forms that blobs take on disk. To resume, each but a list is read back
// and compared with its digest.

func asDER(path string, ref formats.Ref) input {
	return input{
		ref: ref,
		has: func() bool {
			data, err := os.ReadFile(path)
			return err == nil && formats.RefOf(data) == ref
		},
		write: func(data []byte) error { return durable.Write(path, data, 0o644) },
	}
}

func asPEM(path string, ref formats.Ref) input {
	encode := func(der []byte) []byte { return pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}) }
	return input{
		ref: ref,
		has: func() bool {
			data, _ := os.ReadFile(path)
			block, _ := pem.Decode(data)
			return block != nil && formats.RefOf(block.Bytes) == ref && bytes.Equal(data, encode(block.Bytes))
		},
		write: func(data []byte) error { return durable.Write(path, encode(data), 0o644) },
	}
}

func asResponses(dir string, ref formats.Ref) input {
	path := func(i int) string { return filepath.Join(dir, fmt.Sprintf("%05d.der", i+1)) }
	return input{
		ref: ref,
		has: func() bool {
			var pack formats.Pack
			for {
				der, err := os.ReadFile(path(len(pack)))
				if err != nil {
					return formats.RefOf(pack.Marshal()) == ref
				}
				pack = append(pack, der)
			}
		},
		write: func(data []byte) error {
			pack, err := formats.ParsePack(data)
			if err != nil {
				return &blob.MalformedError{Ref: ref, Err: err}
			}
			// A pack has thousands, too many to sync one by one.
			err = os.MkdirAll(dir, 0o755)
			for i := 0; i < len(pack) && err == nil; i++ {
				err = os.WriteFile(path(i), pack[i], 0o644)
			}
			return err
		},
	}
}

// asList writes a shard as a CSV list of issued certificates. The file appears
// whole or not at all, so one that exists is kept.
func asList(path string, ref formats.Ref) input {
	return input{
		ref: ref,
		has: func() bool {
			_, err := os.Stat(path)
			return err == nil
		},
		write: func(data []byte) error {
			shard, err := formats.ParseShard(data)
			if err != nil {
				return &blob.MalformedError{Ref: ref, Err: err}
			}
			out, issuer := []byte("serial,expiry,issuer\n"), shard.Issuer.String()
			for serial, expiry := range shard.All() {
				out = fmt.Appendf(out, "%s,%s,%s\n", numeral(serial), time.Unix(expiry, 0).UTC().Format(time.RFC3339), issuer)
			}
			return durable.Write(path, out, 0o644)
		},
	}
}

// numeral spells a serial as lists do, where it is a number with a sign.
func numeral(serial []byte) string {
	if serial[0] < 0x80 {
		return fmt.Sprintf("0x%x", serial)
	}
	n := new(big.Int).SetBytes(serial)
	return fmt.Sprintf("%#x", n.Sub(n, new(big.Int).Lsh(big.NewInt(1), uint(8*len(serial)))))
}
