--
-- PostgreSQL database dump
--


-- Dumped from database version 15.18 (Debian 15.18-0+deb12u1)
-- Dumped by pg_dump version 15.18 (Debian 15.18-0+deb12u1)

SET statement_timeout = 0;
SET lock_timeout = 0;
SET idle_in_transaction_session_timeout = 0;
SET client_encoding = 'UTF8';
SET standard_conforming_strings = on;
SELECT pg_catalog.set_config('search_path', '', false);
SET check_function_bodies = false;
SET xmloption = content;
SET client_min_messages = warning;
SET row_security = off;

SET default_tablespace = '';

SET default_table_access_method = heap;

--
-- Name: cards; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.cards (
    number bigint NOT NULL,
    chip bigint NOT NULL,
    pairing bytea NOT NULL
);


--
-- Name: chips; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.chips (
    chip bigint NOT NULL,
    standing bigint NOT NULL,
    public_key bytea NOT NULL
);


--
-- Name: generations; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.generations (
    number bigint NOT NULL,
    first_card bigint NOT NULL,
    created bigint NOT NULL
);


--
-- Name: headend; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.headend (
    id bytea NOT NULL,
    system_id bigint NOT NULL,
    authority bytea NOT NULL,
    list_number bigint NOT NULL,
    next_card bigint NOT NULL,
    next_package bigint NOT NULL,
    oldest_sender bigint NOT NULL,
    emergencies bigint NOT NULL,
    suspect bigint NOT NULL
);


--
-- Name: keyladder; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.keyladder (
    kind text NOT NULL,
    version bigint NOT NULL,
    id bytea NOT NULL,
    key_check bytea NOT NULL,
    revision bigint NOT NULL
);


--
-- Name: packages; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.packages (
    id bigint NOT NULL,
    name text NOT NULL,
    services bytea NOT NULL,
    epoch bigint NOT NULL,
    revision bigint NOT NULL,
    members bytea NOT NULL
);


--
-- Name: secrets; Type: TABLE; Schema: public; Owner: -
--

CREATE TABLE public.secrets (
    name text NOT NULL,
    sealed bytea NOT NULL
);


--
-- Data for Name: cards; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.cards VALUES (2, -9153551292983615686, '\x8370e8016a2c7e6080e102ea000000020000000200890100f80d98bc64df3a131415975f8319f38b98feda4dcd64414a5e83b60d9e424e07ec47ee558cc35d1329573aed2b8321c96de28db3c345fbfab23365b9b2e000cbb9997e9fb8875862ca85949b3ed33d059a2ca5d1898ec754126c90e0008815ce665601bc19aed7183fd8dc217acbde9ac528175224fea619d309050b0b9b26b615a6b9f8d4ff0fb8c5aa501724954fc6270f807ee28c1d5bd0524137dde70addb464fd1612882323991679af481eba3551c5383c2554dafd91033fe5245dc03a94de800852bebc9f6d81cb761d2a0f86d1be6c');
INSERT INTO public.cards VALUES (1, -7892619372403013927, '\x8370e8016a2c7e6080e102ea00000001000000020089011277c87f688d46d9fde04f2db35861069007188f1c5a9b9e465a08b8b3c8599c6b0bdb42dc8f0f22f39330dd56431a00c38c8880ce3efd10edd3d1578f2688817352ebe279c5786e24bfdf2045d95aee63378ea2d0ac433bda9b422e59a7a6b02b8eac02e505371b54ea75157f25089642b0d6776ee0194653421c75e19a15d20ce265ba9d51d5000b2121bac0adb9528c2ce85ccd24e23d50999007203a0d2e871df165e036c0df7dd584098b9bfe6685774729db6a85ca85f30c1216371a390616978409c1831b4404254040fb86f7ce91f2b4');
INSERT INTO public.cards VALUES (3, -893208646040123761, '\x837528016a2c7e6080e102ea000000030000000204c901739aaf780678868f8a92567e60aedaff372e45f4c87b431ee75adcd5b805ba1a87fba805df36aec953912621fda8c44fb80e4d3be0ec18e3c3cad7f2fb53f6116f0241ddb7c4f0734f228d8dbc1d5480392cddbb07a2d9dd0cbe903b96e440c9d70be8ab1e9918b499e7783757477533a22e9e97764a74e01b093c4f737dc4ff03d30d7095202ce7faa9d3dd911385aa78d6e61fbd1ae1305b920174ccbeb288bd81d4a0b28810995173887664e393670afe86db106938b942d30b063539a4d4e06571b45c49a75e9c999bcb0ce198f3d5925dc380647d5fbee2988a76d2e49bf0fc059c5d3b69758de781d081afced5a4a39edd6d6dcd91b9b1af9fdb7e73839d06ee105ae0f8622e50ef94eb4dc820e487d598aacb28fabb7b05638d699c4f13b9a602922030482eb784df00db750cf66042ebb105dbc87f57459d763b25f1bae985bf98e665374d80c4e1125b5df3d8ba085e222ba5364a1ce17b41ad5c77b97217a03c741906498b7a0b8afbcebb8f06d987a17b159b8209f77aace9ff20f3b72a2dc08851776fb7cfaadb5bdad187b8fdd96c3ea4c1ff840e51c6685ef394beb0718bd987c86eed9cc606fe68a72d412595d0d9dce73bf247840f6dab6456d0250c77cb77e0c8981df51cd43c97e030afccd3453dca407e80ac13dda89950bb9210147576b8c82d7c28995010bac47b630562ba3ef54ea56c70926a3cab8293fbfe6bf1d98d8d16846fddeda3df745f45ad13adbc97554d7507daf29f678d787a1bc8cf282bded6c8fbb4322371e3314a92a460f416da51767541da5f4df7c6acdde7c2df9ed36481bf42e89ece1ccd73fbb44efa8ca92ec5db10e6a9625e6325702926e5de33eb623a5a1ca8690adcc2538a01c02338e5f3b92acb0adc763465331239d146c770902c92615fad8efeb851c2c41cd426f431a38329060c09f5b1ff2b3802238b74cd42b98a6a10010f9e36474124ef062339dd14511185c9c8746a44b611109ae4172dc5a0976eee07761f61e70a7263b0b288de60a980195f72464f9ee3436b023847597d3d2f10a39a7e7349872fc21686fa0769c64261132462a154762e93ab10e72d7ea89dcebfc95aee13d33a887a873ce79a50176b4911058834891bf2ebfa714b95d3d5fb8445e586126aa4a313b97eb18c9e5ae243fab7e2a0ad911d0a2d8ddf38291be9f3e91dbf2baec6515fb21e28a6e57675c1abb6738a749805c1c3b310b74cae6a0198d99453fb1e47d7dad7baccf98ad53c7ed6d2e7562042b31f1f5ba520813bf064b6b199279955788bcd97244a12a83ba256f9441644de2dd082b94ff31b05cd3a15328f4dd294e2e83ac046c0d64a3e479008974f432d4c1781ef577695e9c20ee090e37d09372007102a3f879cadc175be6bb1f2eb880d8c975540fb1600afd7a3a1d7224a6dde62473b65050d05535bc56082d85e66aba475df03615fcd9c3d0157cf072dc7730eb022f3df747469c95b314b229860d8f31e4838044f7876f0554cad3e311ac6447ba522d2a979a9827757ff663bb712658c613026d7e0613be219ab26f6b58937a75765552903d7b0d9576b210d63f1f68382af423b78a05f439c6ed9e19fb402679d19daddea606eb23edf0a33073e520e7df29defa41413fe0dfc45ab765cc39cb80d007845f4ae2c1d344dade85637ce369048c8ead2afc691c3564aad3d65c720a5ab615cf3f9f43d8df5010089e11f4f44ecf0be2d0f7ef60cbbb36652dea5b8dea46480335bcdeb298fb38dfbb50649670847d238adc9d29698838cb175c31f11ef37e479d3a0739953e499b373fd5028666c5c257c4f');


--
-- Data for Name: chips; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.chips VALUES (5128926122373364139, 1, '\x');
INSERT INTO public.chips VALUES (-9153551292983615686, 0, '\x0101a5baa70c91fa8035d7640e299fe22c08c5b0f767caf5f33c6eaad8a5b25c1977');
INSERT INTO public.chips VALUES (-7892619372403013927, 0, '\x010173f32bd67c7d4d79c134d2b87fe7c8a06c24312c023d98cb6cc397faa480b258');
INSERT INTO public.chips VALUES (-919227133111348507, 0, '\x0101d8371fd0e27e6f8fa742e2c3d44917dca7dcc70b866171943b39572005961c79');
INSERT INTO public.chips VALUES (-893208646040123761, 0, '\x0102fbbc2e3a55c37ff679b0a442a9b72a6313b1289b0a9918927b091235456893677ed417582f195f30a8c17fcc1d501243d041200dd9c83b4674f954ce521b9b0cdb31cb89ba30d55717a2a8ef7791211a8db5335e79a57bf39b3359759b7b972ed8a19dbe8cb9990410269a5a7d05544695ac70a7ca49273dc8267162567c7556181427bd43080eacdb4e17b13ffe1c2a6e34910c8390f2476c39953b064a4216b19d4f268dee65c80df78c268abb323b7e1b0b62ff73a1c3291c3c153b3810a215b53653889069c7ad6d1b53cf1404c036069957108a50192379c306eab6d627451af10f56c4516bf91096478fabd26d3a5c8bffa67581725634cc92dabb1bbe389142b605b5b97d94e57c025c14949bcbfa19116adb92b1e6b8493a0220218c9d786c4e305d3552401c1a5fa3bbb515c3bc4c28caff64c52f183ed1b54dec30bf3b3b0166ba1950801219c912c898291a502ed0d2c10a276871b99cbe1c1c89caa380f74b2c291f24809f3b200991e05846cc5588cc2cac772bab3c0895310a4334c7a673bc1b7c500664727f3240b9a521f4ea264bb2501386a184c66e81b3356fb19a12a6adf0f849464241ddd1430f767456d66f63d67eeef53b1ef2052258b251a3054e054984b89e13d9cf97d466c5f4a83683396f9288ef5450ec78c785351f778562464b8478a24177040766452cd8728202862ca0242ed7b38792489f969c2bf7d9624e918f9aec44e34326f485992c755a66f02bfa6631bba5450e06a467b75193772b79b0789259c9fcf5853c676149d423700bb911357d50db747c0553f106c2730731bc98acfdb6b87bda3bbd0453f596500497a968361e21e135bb2728795ba27bb836167a62dc000e55400e8a386500b010086071b978783d4929e02327b34255f36c09e958a30a5644ce852007977c3eb07b0b60195aeb16236aa9115382e91a2470a0c2adbc9cd0d18f60c450a2270ce2629d8299cf4e3ac304966441351fb5c935c033bb3d882ffd12861461c954a172c3544defc6705cfc0e992a30b0f334238639f556a2dbc658c14404442c83fd07628b68190b4371e0e1178a5781be80c8ab73490eab3f2f8012d2929d9503b11a2aa94c8923bcbb14c83886930a2c099b460237b48341c8fcf05836914cdeacceb8f326a60ac2e230aa204455f23c39d5065bb7e30cb8ca529577116d231b17d97a3824470f3cc7a931795d110102700a9f7a97df80196bf0432169b7340b2b6841cb5f7a5d48a426ce224b22969005b23d2e6b13fc35a73023b0242b9629048cfb3b84c76c1f175bbd239556a3a46ac49190307764c32b7c5f18b628e0c353355c0a0c48b52082dd731da1927a8ae69b7f13501d8b5e68004d3fabc29cf4bcc43b2f3422abae2996c6483adaeb088f8a8006fc500faac4dd702239c2a97c341de8595f72cb69c9291b84e4703675b27c935241533169ecb8ab901ddb312e38e17269330f2b14b9309834bcc388d0a64afd2847e7c9a56f9608d2eb5384cb970299c416f5a6bc17bf2752890da1cb380c52b7a5aeb32975d8081f0d12131a854ccb699797932084ca4200d8270f393a17915582486e95b1a058f59e9035921335a44b1c2fb0187e6d3cc183d674f0dd7260bb127507e0fce6be153c868cf765450bd01ba18341068a89ba6b3f8f1c9dff8ce309007d1ba4f9bf680be83d21dfe8033753c3e9a56d');


--
-- Data for Name: generations; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.generations VALUES (1, 1, 1798007175);
INSERT INTO public.generations VALUES (2, 3, 1798007175);


--
-- Data for Name: headend; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.headend VALUES ('\x6a2c7e6080e102ea', 65280, '\x625aed359adb483185d305843be8847293a845ea334d7faeb0eb70d7fbb9717d', 2, 4, 3, 0, 0, 0);


--
-- Data for Name: keyladder; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.keyladder VALUES ('head-end', 1, '\x982c244383259e64', '\xd0c5a19cf716e3b6', 12);


--
-- Data for Name: packages; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.packages VALUES (2, 'news', '\x0001', 2, 10, '\x08');
INSERT INTO public.packages VALUES (1, 'all', '\x', 3, 11, '\x02');


--
-- Data for Name: secrets; Type: TABLE DATA; Schema: public; Owner: -
--

INSERT INTO public.secrets VALUES ('sender 1', '\xdeba60ba48c6cf5cff04dffb0d4704f720117a901a3553d6e1157db67b97e4a5eb88e218d69e179ed76a5a5556cd055d9cb6c9fe53ddd5e09514b8c9ed99e9ff47fd062bfcf9e4df');
INSERT INTO public.secrets VALUES ('cards 1', '\x5faeb7e8708fb8d7efcb173967874d0b88f5e74ae0f71e1881dda22486eec7cfbe292e002e6e58e907779e9e2b3d58024db5ca7be3a3598e40514850b4f24a31a46b6cae15d09f1c');
INSERT INTO public.secrets VALUES ('sender 2', '\x3897a2caad8b9e661b1d49750d5991211c7d048745bf4277eeb671664320590908c8b4db99aa400ba034f6fbc0960ec5c3d448b2f36463a280d0a197e12b43fc1a650c808b284bc5');
INSERT INTO public.secrets VALUES ('cards 2', '\xbe15481738d4b82f461f648c80d37a74ed1a7cdc463928baadfe907977cea9ac7c540b4d057928225cee1f9746ae30a2a6667203f5473e93220b9bcf70b7ca27091cdc49d8cea449');
INSERT INTO public.secrets VALUES ('package 2', '\x1f39f7b7c29a733347e1dc2b606bfe8016846abdb6dce0fe6b3f0db8ba32dddfa370f93ddc935b735431202a0f1472f1a0ff398eef7ea210078700bb77f94214605e43cb443cdf35');
INSERT INTO public.secrets VALUES ('package 1', '\x12c2257e71af4168399ae83414d729a9d7b1a13f6761eb7f2d3a2b5cf498fc6e94e3beb02a7be3efb3d1801522ae286179e74356d89662ee3633f47ce5e3f02e66bb26d884aa73a6');


--
-- Name: cards cards_chip_key; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.cards
    ADD CONSTRAINT cards_chip_key UNIQUE (chip);


--
-- Name: cards cards_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.cards
    ADD CONSTRAINT cards_pkey PRIMARY KEY (number);


--
-- Name: chips chips_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.chips
    ADD CONSTRAINT chips_pkey PRIMARY KEY (chip);


--
-- Name: generations generations_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.generations
    ADD CONSTRAINT generations_pkey PRIMARY KEY (number);


--
-- Name: packages packages_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.packages
    ADD CONSTRAINT packages_pkey PRIMARY KEY (id);


--
-- Name: secrets secrets_pkey; Type: CONSTRAINT; Schema: public; Owner: -
--

ALTER TABLE ONLY public.secrets
    ADD CONSTRAINT secrets_pkey PRIMARY KEY (name);


--
-- PostgreSQL database dump complete
--


