"""The headers by which each role is known."""

# In lower case, without punctuation. Where two columns claim a role, the earlier alias wins.
ALIASES = {
    "strike": "strike strikes strikeprice strikepx strk exerciseprice k basispreis strkpric "
    "strikepr strkpx stk implstrike ausubungspreis prixdexercice 行权价 执行价 履約價",
    "moneyness": "moneyness forwardmoneyness fwdmoneyness spotmoneyness moneynesskf moneynessks "
    "kf ks relativestrike strikespot strikeforward sk fk moneynesssk moneynessfk",
    "log_moneyness": "logmoneyness logstrike logkf lnkf logks lnks logforwardmoneyness "
    "logfk lnfk logsk lnsk",
    "expiry": "expiry expiration expirydate expirationdate expirydatetime expdate exdate "
    "expiredate expirydt expirdate maturitydate expirationtimestamp exp expires expiries xprydt "
    "exptime expirytime expirytimestamp expirationdatetime expirationtime expirygroup "
    "lasttradedateorcontractmonth deliverytime verfall verfallstag verfallsdatum falligkeit "
    "echeance vencimiento scadenza vencimento 到期日 matdt contractdate "
    "contractmonth expirymonth",
    "years": "years year yearfraction yearfrac yearstoexpiry yearstoexpiration yearstomaturity yte",
    "days": "days day dte daystoexpiry daystoexpiration daystomaturity daystoexp calendardays tage "
    "tradingdays businessdays",
    "months": "months monthstoexpiry monthstomaturity",
    "maturity": "maturity t texp ttm tte tau timetomaturity timetoexpiry timetoexpiration tenor "
    "term maturities tenors laufzeit restlaufzeit maturite ttehours hourstoexpiry "
    "hourstoexpiration minutestoexpiry minutestoexpiration",
    "date": "quotedate date tradedate valuationdate asof asofdate actdate datadate pricedate "
    "pricingdate businessdate observationdate curvedate quotedatetime quotetime snapshotdate "
    "snapshottime timestamp datetime traddt tradedt quotetimestamp ts regularmarkettime fetchdate "
    "downloaddate effectivedate evaluationdate referencedate currentdate today snapshot "
    "creationtimestamp time timeperiod datum fecha quotetimeinlong biddate fetchtime fetchedat "
    "retrievedat collectedat downloadedat updatedat lastupdated lastupdate "
    "bizdt tsrecv latestquotet 交易日期 日期",
    "type": "optiontype cpflag callput putcall cp pc right type opttype optiontyp callorput "
    "putorcall putcallflag optntp optionstype contracttype optionright iscall flag kind side typ "
    "isput putcallind 買賣權 期权类型",
    "symbol": "contractsymbol optionsymbol instrumentname contractname occsymbol contract instid "
    "opra localsymbol instrument option symbol name description security",
    "underlying": "underlyingsymbol underlyingticker ticker underlying actsymbol basecurrency "
    "tckrsymb undsymbol stocksymbol pair currencypair ccypair fxpair asset basiswert secid "
    "currency",
    "series": "root optionroot series tradingclass",
    "morning": "amsettlement amsetflag settlementtype",
    "bid": "bid bestbid bidprice bestbidprice bidpx bid1price topbidprice pxbid geld latestquotebp",
    "ask": "ask offer bestoffer bestask askprice bestaskprice offerprice askpx ask1price "
    "topaskprice pxask brief latestquoteap",
    "price": "mid midprice midpoint pxmid mark markprice marketprice price premium settle "
    "settlement settlementprice settleprice settlepr sttlmpric markpx dailysettlementprice "
    "dailysettlemprice preis prix 结算价 結算價",
    "last": "last lastprice lastsale lasttradeprice pxlast ltp latest lastpric close closeprice "
    "clspric 收盘价 收盤價 最新价",
    "implied_vol": "impliedvol impliedvolatility implvolatility implvol impvol iv ivol midiv "
    "ivmid midvol volmid midimpliedvol markiv markvol marketiv marketvol blackvol bsvol "
    "volatility sigma impliedvols vols implizitevolatilitat volatilitat volatiliteimplicite "
    "volatilite vola ivm 隐含波动率 vol",
    "bid_vol": "bidvol bidiv ivbid volbid bidimpliedvol bidimpliedvolatility impliedvolbid "
    "bidvolatility bid1iv",
    "ask_vol": "askvol askiv ivask volask askimpliedvol askimpliedvolatility impliedvolask "
    "askvolatility ask1iv",
    "forward": "forward fwd forwardprice fwdprice impfwd implfwd impliedforward futuresprice "
    "futureprice futures future fwdpx outright f ft fimplied ifwd terminkurs",
    "forward_points": "forwardpoints fwdpoints fwdpts forwardpts swappoints swappts fwdpips "
    "forwardpips",
    "discount": "discount discountfactor df",
    "spot": "spot spotprice indexprice underlyingprice underlyinglast underlyingclose "
    "underlyingvalue activeunderlyingprice stockprice stkpx undprice indexlevel s s0 spindx "
    "undrlygpric spotpx idxpx underlyingassetprice underlyingspotprice underlyinglastprice "
    "currentprice regularmarketprice estimateddeliveryprice underlyingmid underlyingbid kassakurs "
    "underlyingspot spotref spotclose indexspot",
    "rate": "zerorate riskfreerate riskfree interestrate domesticrate rate irate r rd rf zero "
    "rdom rdomestic domrate ratedom depo deporate depositrate "
    "zeroyield spotrate paryield parrate swaprate rates zins zinssatz taux rfr rfrate",
    "dividend": "dividendyield divyield dividendrate implyld impliedyield foreignrate divrate "
    "dividend dividends div q rfor rforeign forrate",
    "last_trade": "lasttradedate lasttradetime lasttrade lastdate lasttraded lasttradedatetime "
    "lastdaytraded",
    "volume": "volume tradedcontracts totalvolume ttltradgvol contracts noofcontracts",
    "style": "exercisestyle style exercise exercisetype optionstyle",
    "delta": "delta deltas",
    "ignore": "",
}
