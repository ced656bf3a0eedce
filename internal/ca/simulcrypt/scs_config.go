package simulcrypt

import (
	"math"
	"strings"

	"github.com/keyladder/keyladder/internal/ca/simulcrypt/wire"
	"github.com/keyladder/keyladder/internal/message/human"
)

const maxCriteriaSize = 4096

// SCSConfig says how to reach one ECMG and what to tell it.
type SCSConfig struct {
	endpoint   wire.Endpoint
	superCASID uint32
	version    uint8 // 0: whichever it speaks
	channel    uint16
	fixedID    bool // the user chose the channel's id
	stream     uint16
	ecmID      uint16
	fixedECMID bool
	criteria   []byte
	byService  map[uint16][]byte
}

// ParseSCSConfig reads a URL such as tcp://HOST:PORT?super_cas_id=0x12340000.
func ParseSCSConfig(url string) (SCSConfig, error) {
	endpoint, options, err := wire.ParseEndpoint(url)
	if err != nil {
		return SCSConfig{}, err
	}
	c := SCSConfig{
		endpoint:   endpoint,
		fixedID:    options.Has("channel_id"),
		fixedECMID: options.Has("ecm_id"),
		byService:  map[uint16][]byte{},
	}
	if !options.Has("super_cas_id") {
		options.Failf("super_cas_id is missing; add ?super_cas_id=0xSSSS0000, where SSSS is the CA_system_id")
	}
	c.superCASID = options.Number("super_cas_id", 0, math.MaxUint32, 0)
	if c.superCASID>>16 == 0 {
		options.Failf("super_cas_id starts with CA_system_id 0; give all eight hex digits, as in 0x12340000")
	}
	c.version = uint8(options.Number("version", wire.Version2, wire.Version3, 0))
	c.channel = uint16(options.Number("channel_id", 0, math.MaxUint16, 1))
	c.stream = uint16(options.Number("stream_id", 0, math.MaxUint16, 1))
	c.ecmID = uint16(options.Number("ecm_id", 0, math.MaxUint16, 1))
	c.criteria = options.Hex("access_criteria", maxCriteriaSize)
	for _, name := range options.Unread() {
		service, isCriteria := strings.CutPrefix(name, "access_criteria.")
		if id, ok := human.ParseNumber(service); isCriteria && ok && id <= math.MaxUint16 {
			c.byService[uint16(id)] = options.Hex(name, maxCriteriaSize)
		}
	}
	return c, options.Err()
}

// criteriaFor returns the access criteria of services that share a control word.
func (c SCSConfig) criteriaFor(services []uint16) []byte {
	for _, id := range services {
		if criteria, ok := c.byService[id]; ok {
			return criteria
		}
	}
	return c.criteria
}
