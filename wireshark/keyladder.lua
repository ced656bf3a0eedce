-- A Wireshark dissector for Keyladder's ECMs and EMMs, format version 1 (docs/format.md),
-- and for those of BISS-CA. It is one file, so that it can be installed by copying.
-- It shows what anyone can read in a section, and needs no key.
--
-- Copy it into Wireshark's personal Lua plugins folder, or name it for one run:
--
--   tshark -X lua_script:keyladder.lua -r scrambled.ts -Y keyladder

local keyladder = Proto("keyladder", "Keyladder conditional access")

local VERSION = 1
local VERSION_OFFSET = 3
local MAX_SECTION = 4096
local MAX_PACKAGES = 180
local MAX_SENDERS = 16
local MAX_CARD = 2 ^ 24 - 1
local HOLES = 2 ^ 25
local ENTRY_SIZE = 22
local SIGNATURE_SIZE = 3 * ENTRY_SIZE
-- The private_indicator is clear in a signed ECM and in a strict pairing.
local UNMARKED = 0x40
local FIRST_TABLE = 0x80
local LAST_BISS_TABLE = 0x8F
local CRC_SIZE = 4

local tables = {
	[0x80] = "ECM",
	[0x81] = "ECM",
	[0x82] = "Sender-keys EMM",
	[0x83] = "Pairing EMM",
	[0x84] = "Package-key EMM",
	[0x85] = "Trace-keys EMM",
}
local algorithms = { "csa", "csa48", "cissa", "idsa" }
local parities = { [0] = "even", [1] = "odd" }

local fields = {
	table_id = ProtoField.uint8("keyladder.table_id", "Table id", base.HEX, tables),
	length = ProtoField.uint16("keyladder.length", "Section length", base.DEC, nil, 0x0FFF),
	version = ProtoField.uint8("keyladder.version", "Format version"),
	headend = ProtoField.bytes("keyladder.headend", "Head-end"),

	period = ProtoField.uint32("keyladder.period", "Crypto-period"),
	parity = ProtoField.uint8("keyladder.parity", "Parity", base.DEC, parities),
	algorithm = ProtoField.uint8("keyladder.algorithm", "Algorithm", base.DEC, algorithms),
	current_set = ProtoField.bytes("keyladder.current_set", "Sender set of this period"),
	next_set = ProtoField.bytes("keyladder.next_set", "Sender set of the next period"),
	signed = ProtoField.bool("keyladder.signed", "Signed"),

	count = ProtoField.uint8("keyladder.count", "Number of entries"),
	package = ProtoField.uint16("keyladder.package", "Package"),
	epoch = ProtoField.uint32("keyladder.epoch", "Epoch"),
	wrapped = ProtoField.bytes("keyladder.wrapped", "Wrapped key"),
	sender = ProtoField.bytes("keyladder.sender", "Sender key"),
	nonce = ProtoField.bytes("keyladder.nonce", "Nonce"),
	sealed = ProtoField.bytes("keyladder.sealed", "Sealed"),
	tag = ProtoField.bytes("keyladder.tag", "Authentication tag"),
	signature = ProtoField.bytes("keyladder.signature", "Signature"),

	card = ProtoField.uint32("keyladder.card", "Card"),
	generation = ProtoField.uint32("keyladder.generation", "Generation of the sender key"),
	strict = ProtoField.bool("keyladder.strict", "Strict: only for signed ECMs"),
	blob_size = ProtoField.uint16("keyladder.blob.size", "Size of the blob"),
	blob_version = ProtoField.uint8("keyladder.blob.version", "Version"),
	chip = ProtoField.bytes("keyladder.chip", "Chip"),

	round = ProtoField.uint32("keyladder.round", "Round"),
	first_card = ProtoField.uint32("keyladder.first_card", "First card"),
	last_card = ProtoField.uint32("keyladder.last_card", "Last card"),

	top = ProtoField.uint32("keyladder.subset.top", "Depth of the top", base.DEC, nil, 0xFE000000),
	hole = ProtoField.uint32("keyladder.subset.hole", "Hole", base.DEC, nil, 0x01FFFFFF),

	biss_table_id = ProtoField.uint8("keyladder.biss_ca.table_id", "Table id", base.HEX),
	session_id = ProtoField.uint16("keyladder.biss_ca.session_id", "Entitlement session id"),
	biss_version = ProtoField.uint8("keyladder.biss_ca.version", "Version", base.DEC, nil, 0x3E),
	section_number = ProtoField.uint8("keyladder.biss_ca.section_number", "Section number"),
	last_section = ProtoField.uint8("keyladder.biss_ca.last_section_number", "Last section number"),
	network_id = ProtoField.uint16("keyladder.biss_ca.network_id", "Original network id"),
	descriptors = ProtoField.bytes("keyladder.biss_ca.descriptors", "Descriptors"),
	key_parity = ProtoField.uint8("keyladder.biss_ca.key_parity", "Session key", base.DEC, parities, 0x80),
	iv = ProtoField.bytes("keyladder.biss_ca.iv", "IV"),
	even_word = ProtoField.bytes("keyladder.biss_ca.even_word", "Encrypted even session word"),
	odd_word = ProtoField.bytes("keyladder.biss_ca.odd_word", "Encrypted odd session word"),
	last_table = ProtoField.uint8("keyladder.biss_ca.last_table_id", "Last table id", base.HEX),
	ekid = ProtoField.bytes("keyladder.biss_ca.ekid", "EKID"),
	session_data = ProtoField.bytes("keyladder.biss_ca.session_data", "Encrypted session data"),
	crc = ProtoField.uint32("keyladder.biss_ca.crc", "CRC (not checked)", base.HEX),
}
keyladder.fields = fields

local malformed = ProtoExpert.new("keyladder.malformed", "Malformed, or from another CA system",
	expert.group.MALFORMED, expert.severity.ERROR)
keyladder.experts = { malformed }

-- Ends the dissection of a section that breaks a rule. Raising a table tells this from a fault in the script.
---@param holds boolean
---@param problem string
local function require_that(holds, problem)
	if not holds then
		error({ problem = problem })
	end
end

-- A Cursor reads fields one after another, and adds each to a tree.
---@class Cursor
---@field range TvbRange
---@field tree TreeItem
---@field offset integer
local Cursor = {}
Cursor.__index = Cursor

---@param range TvbRange
---@param tree TreeItem
---@return Cursor
function Cursor.new(range, tree)
	return setmetatable({ range = range, tree = tree, offset = 0 }, Cursor)
end

---@return integer
function Cursor:left()
	return self.range:len() - self.offset
end

---@param size integer
---@param field? ProtoField
---@return TvbRange
function Cursor:take(size, field)
	require_that(size <= self:left(), "the section ends inside a field")
	local range = self.range:range(self.offset, size)
	self.offset = self.offset + size
	if field then
		self.tree:add(field, range)
	end
	return range
end

-- Returns a cursor on the next bytes, with a subtree of their own.
---@param size integer
---@param label string
---@return Cursor
function Cursor:group(size, label)
	local range = self:take(size)
	return Cursor.new(range, self.tree:add(range, label))
end

-- Shows the flag in a section's header as a field, and returns it.
---@param c Cursor
---@param field ProtoField
---@return boolean
local function marked(c, field)
	local flags = c.range:range(1, 1)
	local is_marked = flags:uint() % (2 * UNMARKED) < UNMARKED
	c.tree:add(field, flags, is_marked)
	return is_marked
end

-- Reads the signatures that end a signed ECM's entries.
---@param c Cursor
---@param size integer
local function signatures(c, size)
	local count = size / SIGNATURE_SIZE
	require_that(count % 1 == 0 and count >= 1 and count <= MAX_SENDERS, "a signed ECM must have 1 to 16 whole signatures")
	for _ = 1, count do
		require_that(c:take(2):uint() == 0, "a key follows a signature")
		c:take(64, fields.signature)
	end
end

-- Reads a count, and so many subsets with their wrapped keys.
---@param c Cursor
---@return integer
local function subsets(c)
	local count = c:take(1, fields.count):uint()
	require_that(count >= 1, "no entries")
	for _ = 1, count do
		local entry = c:group(20, "Subset")
		local subset = entry:take(4, fields.top)
		entry.tree:add(fields.hole, subset)
		entry:take(16, fields.wrapped)
		local top, hole = math.floor(subset:uint() / HOLES), subset:uint() % HOLES
		-- The nodes deeper than t are those from 2^(t+1) up.
		require_that(hole >= 2 ^ (top + 1), "a subset's hole is not below its top")
	end
	return count
end

-- Each of the five functions below reads a section from offset 12 on, and returns a summary.

---@param c Cursor
---@return string
local function ecm(c)
	local period = c:take(4, fields.period)
	local parity = period:uint() % 2
	c.tree:add(fields.parity, period, parity):set_generated()
	local algorithm = algorithms[c:take(1, fields.algorithm):uint()]
	require_that(algorithm ~= nil, "unknown algorithm")
	c:take(8, fields.current_set)
	c:take(8, fields.next_set)
	local count = c:take(1, fields.count):uint()
	require_that(count <= MAX_PACKAGES, "more than 180 entries")
	local signed, entries_end = marked(c, fields.signed), c.offset + count * ENTRY_SIZE
	require_that(entries_end <= c.range:len(), "the section ends inside its entries")
	while c.offset < entries_end and not (signed and c.range:range(c.offset, 2):uint() == 0) do
		local entry = c:group(ENTRY_SIZE, "Section key")
		local package = entry:take(2, fields.package):uint()
		local epoch = entry:take(4, fields.epoch):uint()
		entry:take(16, fields.wrapped)
		entry.tree:append_text(string.format(" for package %d, epoch %d", package, epoch))
	end
	if signed then
		signatures(c, entries_end - c.offset)
	end
	c:take(32, fields.sealed)
	c:take(16, fields.tag)
	return string.format("period %d (%s), %s, %s", period:uint(), parities[parity], algorithm, signed and "signed" or "unsigned")
end

---@param c Cursor
---@return string
local function sender_keys(c)
	local count = c:take(1, fields.count):uint()
	require_that(count >= 1 and count <= MAX_SENDERS, "a set must have 1 to 16 keys")
	local previous = ""
	for _ = 1, count do
		-- Lua compares strings by locale, which is safe for hex digits only.
		local key = c:take(32, fields.sender):bytes():tohex()
		require_that(key > previous, "the keys are not in ascending order")
		previous = key
	end
	return count == 1 and "1 key" or string.format("%d keys", count)
end

---@param c Cursor
---@return string
local function pairing(c)
	local card = c:take(4, fields.card):uint()
	require_that(card >= 1 and card <= MAX_CARD, "no card has this number")
	local generation = c:take(4, fields.generation):uint()
	marked(c, fields.strict)
	local size = c:take(2, fields.blob_size):uint()
	-- The blob is the chip's to judge, so one of another shape is no fault of the section.
	local blob = c:group(size, "Blob")
	if size == 137 or size == 1225 then
		blob.tree:append_text(size == 137 and " for an x25519 chip" or " for a hybrid chip")
		blob:take(1, fields.blob_version)
		blob:take(8, fields.chip)
		blob:take(blob:left() - 64, fields.sealed)
		blob:take(64, fields.signature)
	end
	c:take(12, fields.nonce)
	c:take(48, fields.sealed)
	c:take(16, fields.tag)
	return string.format("card %d, generation %d", card, generation)
end

---@param c Cursor
---@return string
local function package_key(c)
	local package = c:take(2, fields.package):uint()
	local epoch = c:take(4, fields.epoch):uint()
	c:take(32, fields.sender)
	subsets(c)
	c:take(64, fields.signature)
	return string.format("package %d, epoch %d", package, epoch)
end

---@param c Cursor
---@return string
local function trace_keys(c)
	local round = c:take(4, fields.round):uint()
	c:take(4, fields.first_card)
	c:take(4, fields.last_card)
	local count = subsets(c)
	return string.format("round %d, %s", round, count == 1 and "1 group" or string.format("%d groups", count))
end

local bodies = { [0x80] = ecm, [0x81] = ecm, [0x82] = sender_keys, [0x83] = pairing, [0x84] = package_key, [0x85] = trace_keys }

---@param c Cursor
---@return string
local function section(c)
	local body = bodies[c:take(1, fields.table_id):uint()]
	local length = c:take(2, fields.length):uint() % 0x1000
	require_that(length == c:left() and c.range:len() <= MAX_SECTION, "the section length is wrong")
	c:take(1, fields.version)
	c:take(8, fields.headend)
	local summary = body(c)
	require_that(c:left() == 0, "bytes follow the last field")
	return summary
end

---@param c Cursor
local function descriptors(c)
	local size = c:take(2):uint() % 0x1000
	if size > 0 then
		c:take(size, fields.descriptors)
	end
end

---@param c Cursor
---@return string
local function biss_ecm(c)
	require_that(c:left() > 0 and c.range:range(c.offset, 1):uint() < 0x20, "unknown cipher")
	descriptors(c)
	local parity = math.floor(c:take(1, fields.key_parity):uint() / 0x80)
	c:take(16, fields.iv)
	c:take(16, fields.even_word)
	c:take(16, fields.odd_word)
	return parities[parity] .. " session key"
end

---@param c Cursor
---@param table_id integer
---@return string
local function biss_emm(c, table_id)
	local last = c:take(1, fields.last_table):uint()
	require_that(table_id <= last and last <= LAST_BISS_TABLE, "the table is past the last")
	local kind = c:take(1):uint()
	require_that(kind < 0x20, "unknown cipher")
	descriptors(c)
	local count = 0
	while c:left() > CRC_SIZE do
		c:take(8, fields.ekid)
		c:take(256, fields.session_data)
		if kind >= 0x10 then
			descriptors(c)
		end
		count = count + 1
	end
	return count == 1 and "1 receiver" or string.format("%d receivers", count)
end

---@param c Cursor
---@return string
local function biss_section(c)
	local table_id = c:take(1, fields.biss_table_id):uint()
	require_that(c:take(2, fields.length):uint() % 0x1000 == c:left(), "the section length is wrong")
	local session = c:take(2, fields.session_id):uint()
	c:take(1, fields.biss_version)
	c:take(1, fields.section_number)
	c:take(1, fields.last_section)
	local network = c:take(2, fields.network_id):uint()
	local is_ecm = table_id == FIRST_TABLE
	local summary = is_ecm and biss_ecm(c) or biss_emm(c, table_id)
	c:take(CRC_SIZE, fields.crc)
	require_that(c:left() == 0, "bytes follow the last field")
	return string.format("BISS-CA %s, session %d of network %d, %s", is_ecm and "ECM" or "EMM", session, network, summary)
end

-- Returns the summary of a section, or nil and the rule that it breaks.
---@param read fun(c: Cursor): string
---@param tvb Tvb
---@param tree TreeItem
---@return string?, string?
local function try(read, tvb, tree)
	local ok, outcome = pcall(read, Cursor.new(tvb(), tree))
	if ok then
		return outcome
	elseif type(outcome) ~= "table" then
		error(outcome)
	end
	return nil, outcome.problem
end

-- Stands in for a tree while a section is only tried.
local nowhere = { add = function() end }

-- Other CA systems use the same table ids. Returning 0 leaves their sections to Wireshark.
-- BISS-CA has no mark of its own, so a long section counts as one only if every field fits.
---@param tvb Tvb
---@param pinfo Pinfo
---@param tree TreeItem
---@return integer
function keyladder.dissector(tvb, pinfo, tree)
	if tvb:len() <= VERSION_OFFSET then
		return 0
	end
	local kind, is_long = tables[tvb(0, 1):uint()], tvb(1, 1):uint() >= 0x80
	local root, summary, problem
	if is_long and try(biss_section, tvb, nowhere) then
		root = tree:add(keyladder, tvb()):set_text("Conditional access")
		summary = try(biss_section, tvb, root)
		pinfo.cols.protocol = "BISS-CA"
	elseif not is_long and kind and tvb(VERSION_OFFSET, 1):uint() == VERSION then
		root = tree:add(keyladder, tvb())
		summary, problem = try(section, tvb, root)
		summary = kind .. ", " .. (summary or "malformed")
		pinfo.cols.protocol = "Keyladder"
	else
		return 0
	end
	if problem then
		root:add_proto_expert_info(malformed, "Malformed, or from another CA system: " .. problem)
	end
	root:append_text(": " .. summary)
	pinfo.cols.info = summary .. " "
	pinfo.cols.info:fence() -- another section may end in the same packet
	return tvb:len()
end

for table_id = FIRST_TABLE, LAST_BISS_TABLE do
	DissectorTable.get("mpeg_sect.tid"):add(table_id, keyladder)
end
